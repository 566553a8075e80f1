from collections.abc import Callable

from sqpdust._arrays import Dense, Vector
from sqpdust._problem.functions import Function

def real_offsets(point: Vector, lengths: Vector, lower: Vector, upper: Vector, is_central: bool) -> list[Vector]: ...
def changes_by_column(
    functions: list[Function],
    point: Vector,
    offsets: Vector,
    lower: Vector,
    upper: Vector,
    centre: Vector,
    check_time: Callable[[], None] | None,
) -> Dense: ...
def dense_quotients(changes: Dense, offsets: Vector, centre: Vector, spans: Vector) -> Dense | None: ...
