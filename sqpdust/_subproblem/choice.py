"""The solver for a representation and the user's `qp_solver`."""

from sqpdust._arrays import Shape
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.coordinate import CoordinateSolver
from sqpdust._subproblem.dense import ActiveSetSolver, WithSprings
from sqpdust._subproblem.shifts import Deficits, Mending
from sqpdust._subproblem.sparse import SparseSolver

MOST_SOFT_ROWS = 500  # The dense solver gives each a variable of its own, and squares their number.


def quadratic_solver(shape: Shape, name: str = "auto", soft: bool = False) -> Convexifier:
    n, m, is_sparse, check_limits = shape
    deficits = Deficits()
    if name == "coordinate":
        solver = CoordinateSolver(n, m, check_limits)
        return Convexifier(Mending(solver if is_sparse else WithSprings(solver), deficits), deficits)
    if is_sparse or (soft and m > max(MOST_SOFT_ROWS, 2 * n)):
        return Convexifier(SparseSolver(n, m, check_limits, deficits), deficits)
    return Convexifier(Mending(WithSprings(ActiveSetSolver(n, m, soft, check_limits)), deficits), deficits)
