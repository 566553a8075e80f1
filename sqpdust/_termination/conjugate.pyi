from sqpdust._arrays import Dense, Vector
from sqpdust._termination.residuals import KKTResiduals, Secant

def conjugate_changes(
    probes: list[Secant], steps: list[Secant], n: int, error: float, is_strict: bool = True
) -> tuple[Dense, float]: ...
def bounded_reduction(
    changes: Dense, slopes: Vector, scale: float, assumed: float, error: float
) -> tuple[float, Vector, Dense]: ...
def unsettled(secants: list[Secant], residuals: KKTResiduals, error: float) -> Vector | None: ...
