from sqpdust._arrays import Matrix

class Block:
    matrix: Matrix
    weight: float
    first_row: int
    def __init__(self, matrix: Matrix, weight: float = 1.0, first_row: int = 0) -> None: ...

class Assembly:
    def __init__(self, shape: tuple[int, int], lower_triangle: bool = False, are_own: bool = False) -> None: ...
    def total(self, blocks: dict[int, Block]) -> Matrix: ...
