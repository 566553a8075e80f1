from typing import Any

from sqpdust._arrays import Dense, Vector

def sweep(
    count: int,
    inverse_diagonal: float,
    rows: tuple[Any, Any, Any],
    low_rank: tuple[Dense, Dense],
    dual: tuple[Vector, ...],
    multipliers: Vector,
    pull: Vector,
    projected: Vector,
) -> float: ...
