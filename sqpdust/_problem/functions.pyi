from collections.abc import Callable
from typing import Any, TypeGuard

from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import Mask, Matrix, Vector

SCHEMES: tuple[str, ...]

def is_strategy(hess: object) -> TypeGuard[HessianUpdateStrategy]: ...

class Function:
    label: str
    fun: Any
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]
    scheme: str | None
    relative_step: Any
    sparsity: Any
    hess: Any
    hessp: Any
    is_linear: bool
    has_rows: bool
    has_given_sparse: bool
    size: int
    nfev: int
    njev: int
    nhev: int
    rounding: float
    def __init__(self, label: str, fun: Any, jac: Any, args: tuple[Any, ...]) -> None: ...
    def part(self, argument: str) -> str: ...
    def run_under(self, errstate: Any) -> None: ...
    def take_hessian(self, hess: Any) -> None: ...
    def values(self, x: Vector) -> Vector: ...
    def checked(self, returned: Any) -> Vector: ...
    def imaginary_part(self, returned: Any) -> Any: ...
    def jacobian(self, x: Vector) -> Matrix: ...
    def hessian(self, x: Vector, *more: Any) -> Matrix | LinearOperator: ...
    def _matrix(self, matrix: Any, rows: int, columns: int, argument: str) -> Matrix: ...

class Objective(Function):
    def __init__(self, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any) -> None: ...
    def value(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...

class Constraint(Function):
    kind: str
    lb: Any
    ub: Any
    keep_feasible: Any
    name: Any
    def limits(self) -> tuple[Vector, Vector]: ...
    def kept_rows(self) -> Mask: ...
