"""`minimize`'s arguments as one value."""

from typing import Any, NamedTuple

from sqpdust._arrays import Vector
from sqpdust._problem.constraints import read_constraints
from sqpdust._problem.functions import Constraint, Objective
from sqpdust._problem.variables import read_bounds, read_start
from sqpdust._vectors import clipped


class Statement(NamedTuple):
    objective: Objective
    constraints: list[Constraint]
    x0: Vector  # Within the bounds.
    lower: Vector
    upper: Vector
    has_bounds: bool  # Whether the user passed any, which gives `v` an entry for them.


def read_statement(objective: Objective, x0: Any, bounds: Any, constraints: Any) -> Statement:
    x = read_start(x0)
    lower, upper = read_bounds(bounds, x.size)
    return Statement(
        objective, read_constraints(constraints, x.size), clipped(x, lower, upper), lower, upper, bounds is not None
    )


def has_hessians(statement: Statement, is_sparse: bool) -> bool:
    """Whether every nonlinear piece has one."""
    return statement.objective.has_hessian(is_sparse) and all(
        each.is_linear or each.has_hessian(is_sparse) for each in statement.constraints
    )
