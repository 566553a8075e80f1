from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqpdust._arrays import Dense, Matrix, Vector

def by_rows(matrix: Dense) -> tuple[NDArray[np.intc], NDArray[np.intc], Vector]: ...
def union(
    m: int, n: int, lower_triangle: bool, layouts: list[Any]
) -> tuple[NDArray[np.intc], NDArray[np.intc], NDArray[np.intc]]: ...
def scaled_entries(matrix: Matrix, rows: Vector, columns: Vector) -> Vector: ...
