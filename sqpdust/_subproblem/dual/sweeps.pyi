from typing import Any

from sqpdust._arrays import Dense, Vector

class DualSweeps:
    def __init__(
        self,
        m: int,
        n: int,
        inverse: Vector | None,
        rows: tuple[Any, Any, Any] | None,
        low_rank: tuple[Dense, Dense],
        limits: Dense,
        state: Vector,
    ) -> None: ...
    def run(self, count: int, values: Vector, is_plain: bool) -> float: ...
