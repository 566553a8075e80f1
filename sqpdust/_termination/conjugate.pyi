from sqpdust._arrays import Dense, Vector
from sqpdust._termination.residuals import Residuals, Secant

def conjugate_changes(
    probes: list[Secant], steps: list[Secant], n: int, error: float, is_strict: bool = True
) -> tuple[Dense, float]: ...
def bounded_gain(
    changes: Dense, slopes: Vector, scale: float, assumed: float, error: float
) -> tuple[float, Vector, Dense]: ...
def unsettled(secants: list[Secant], residuals: Residuals, error: float) -> Vector | None: ...
