from sqpdust._arrays import Dense, Vector
from sqpdust._termination.residuals import KKTResiduals, SecantPair

def conjugate_changes(
    probes: list[SecantPair], steps: list[SecantPair], n: int, error: float, is_strict: bool = True
) -> tuple[Dense, float]: ...
def bounded_reduction(
    changes: Dense, gradient: Vector, scale: float, assumed: float, error: float
) -> tuple[float, Vector, Dense]: ...
def unexplained_gradient(pairs: list[SecantPair], residuals: KKTResiduals, error: float) -> Vector | None: ...
