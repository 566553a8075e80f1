from sqpdust._arrays import Dense, Vector
from sqpdust._buffers import Output
from sqpdust._scaled.problem import Point

class Pairs:
    n: int
    count: int
    step: Output
    change: Output
    newest: int
    noise: float
    steps: Dense
    changes: Dense
    differences: Dense
    def __init__(self, n: int, m: int, memory: int) -> None: ...
    def keep(self, count: int) -> None: ...
    def add(self, old: Point, new: Point, is_measured: bool = False) -> None: ...
    def weigh(self, rho: float, multipliers: Vector, at_the_ends: bool = False) -> None: ...
    def low_rank(self, diagonal: float, starts_high: bool = False) -> tuple[float, Dense, Vector]: ...
    def dense(self, diagonal: float, is_bfgs: bool = False) -> Dense: ...
