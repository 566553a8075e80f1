"""The inexact solver of [dust, section 5]: dual coordinate descent until the gap is small. It does not factor J."""

from collections.abc import Callable

import numpy as np

from sqpdust._arrays import Dense, LowRank, Matrix, Vector
from sqpdust._subproblem.dual.ascent import Dual, diagonal_inverse, inverse_of
from sqpdust._subproblem.dual.majorant import Majorant
from sqpdust._subproblem.model import Goal, Model, State, Step, evaluated
from sqpdust._subproblem.sparse.kkt import NotConvexError
from sqpdust._vectors import clipped, largest

SETTLED = 0.1  # A sweep's move, relative to the distance from the centre, at which that may move on.
LOOK = 3  # A look at the gap costs about this many sweeps.

# Whether to go on, after so many sweeps that have read so many entries.
Patience = Callable[[int, float], bool]


class CoordinateSolver:
    """It starts from the multipliers of its last solve, one set for rho > 0 and one for the feasibility subproblem.

    The first `plain_sweeps` of a solve are the paper's, without momentum. Its first `free_sweeps` are made even if
    the goal is met.
    """

    def __init__(
        self, check_limits: Callable[[], None], patience: Patience, plain_sweeps: int = 0, free_sweeps: int = 0
    ) -> None:
        self._check_limits, self._patience = check_limits, patience
        self._plain_sweeps, self._free_sweeps = plain_sweeps, free_sweeps
        self._last: dict[bool, tuple[Matrix, Vector, Vector]] = {}  # J, d and the multipliers.
        self.has_crawled = False  # Whether the last solve ended for want of patience.

    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        n, kind = model.g.size, model.rho > 0
        J, d, u = self._last.get(kind) or (None, np.zeros(n), np.zeros(model.c.size + n))
        self.has_crawled = False
        with np.errstate(all="ignore"):
            if isinstance(model.H, np.ndarray | LowRank):
                found = self._by_inverse(model, shift, goal, u)
            else:
                found = self._by_majorant(model, shift, goal, u, d if J is model.J else np.zeros(n))
        if found is None:
            return None
        step, u = found
        step.state, self._last[kind] = _state(model, u), (model.J, step.d, u)
        return step

    def _by_inverse(self, model: Model, shift: float, goal: Goal, u: Vector) -> tuple[Step, Vector] | None:
        if (inverse := inverse_of(model.H, shift)) is None:
            return None
        dual, nit, looks = Dual(model.J, inverse, _bounds(model), model.rho * model.g, u), 0, 0
        while True:
            nit, looks = nit + dual.ascend(nit / 2 or self._free_sweeps, nit < self._plain_sweeps), looks + 1
            if not largest(dual.d) < np.inf:
                return None
            step = _step(model, dual, nit, shift)
            step.gap = max(step.value(model.rho) - dual.bound(), 0.0)
            if goal.is_met(step.value(model.rho), step.gap) or dual.has_converged():
                return step, dual.u
            if self._gives_up(nit, (nit + LOOK * looks) * dual.cost):
                return step, dual.u

    def _by_majorant(self, model: Model, shift: float, goal: Goal, u: Vector, d: Vector) -> tuple[Step, Vector] | None:
        majorant, bounds, linear = Majorant(model, shift, d), _bounds(model), model.with_hessian(None)
        dual = Dual(model.J, diagonal_inverse(1 / majorant.diagonal), bounds, majorant.linear_term(), u)
        nit = looks = centred = 0
        product_cost = getattr(model.H, "nnz", 0)
        while True:
            nit, looks = nit + dual.ascend((nit - centred) / 2), looks + 1
            if not largest(dual.d) < np.inf:
                return None
            step = _step(linear, dual, nit, shift)
            effect, of_constraints = majorant.product(step.d), step.gap
            shortfall = majorant.shortfall(step.d, effect, step.y)
            step.curvature, step.gap = float(step.d @ effect), of_constraints + shortfall
            # The goal's `most` is the paper's test of complementarity, which leaves the shortfall out.
            is_met = Goal(goal.reference, goal.fraction, goal.most + shortfall).is_met(step.value(model.rho), step.gap)
            if is_met and nit >= self._free_sweeps:
                return step, dual.u
            distance, has_converged = majorant.distance(step.d), dual.has_converged()
            if has_converged and (distance <= 16 * dual.rounding() or shortfall <= 1e-3 * of_constraints):
                return step, dual.u
            if self._gives_up(nit, (nit + LOOK * looks) * dual.cost + looks * product_cost):
                return step, dual.u
            if has_converged or (
                dual.moved <= SETTLED**2 * distance and shortfall > 1e-3 * goal.fraction * of_constraints
            ):
                try:
                    has_grown, centred = majorant.follow(step.d, effect), nit
                except NotConvexError:
                    return None
                if has_grown:
                    dual = Dual(
                        model.J, diagonal_inverse(1 / majorant.diagonal), bounds, majorant.linear_term(), dual.u
                    )
                else:
                    dual.aim(majorant.linear_term())

    def _gives_up(self, nit: int, work: float) -> bool:
        self._check_limits()
        self.has_crawled = not self._patience(nit, work)
        return self.has_crawled


def _bounds(model: Model) -> Dense:
    m = model.c.size
    bounds = np.zeros((5, m + model.g.size))
    if model.softness is not None:
        bounds[0, :m] = model.softness
    bounds[1:3, :m], bounds[3, :m], bounds[4, :m] = -model.c, model.y_min, model.y_max
    bounds[1, m:], bounds[2, m:], bounds[3, m:], bounds[4, m:] = model.lower, model.upper, -np.inf, np.inf
    bounds[1, :m][model.y_min == 0] = -np.inf
    return bounds


def _step(model: Model, dual: Dual, nit: int, shift: float) -> Step:
    d, y = clipped(dual.d, model.lower, model.upper), dual.u[: model.c.size].copy()
    return evaluated(model, d, y, np.zeros(0, np.int8), nit, shift)


def _state(model: Model, u: Vector) -> State:
    y, on_bounds = u[: model.c.size], u[model.c.size :]
    return np.append(np.sign(on_bounds), 1 * (y == model.y_max) - (y == model.y_min)).astype(np.int8)
