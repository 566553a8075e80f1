"""What a run remembers of its checks and recoveries, so that none is repeated without a reason."""

import math
from enum import IntEnum, auto

from sqpdust._arrays import Vector
from sqpdust._recovery.noise import NoiseLevel
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import OptimalityEstimate

BUDGET, BUDGET_PER_VARIABLE = 100, 30  # Evaluations. They pay for one round of all checks.
FIRST_PATIENCE = 2


class Per(IntEnum):
    """For how long a rule counts as tried."""

    POINT = auto()
    SCALING = auto()
    RUN = auto()


class Memory:
    spent = 0  # Evaluations of the objective in checks.
    patience = FIRST_PATIENCE  # The count of model mismatches at which the noise is estimated.
    has_met_a_kink = False
    expects_a_kink = False  # Since the run that lent the warm start ended on one.
    left_saddle_at = math.inf  # The violation at the last saddle point that was left.
    left_for_bounds: Vector | None = None  # The user's x that was last moved onto bounds.
    jump_at: Vector | None = None  # The user's x near which a function was last seen to jump.
    # At the point:
    noise: NoiseLevel | None = None
    failed_check: tuple[Problem, OptimalityEstimate] | None = None
    without_effect: tuple[int, ...] = ()  # The variables on which nothing depends.
    _point: Point | None = None

    def __init__(self) -> None:
        self.uses: dict[str, int] = {}  # How often each rule has had an outcome.
        self._tried: set[tuple[Per, object]] = set()

    def visit(self, point: Point) -> None:
        """Forget what held for another point or another scaling."""
        last, self._point = self._point, point
        if last and point.user_x.tobytes() != last.user_x.tobytes():
            self.noise, self.failed_check, self.without_effect = None, None, ()
            self._forget(Per.POINT)
        if last and point.scaling is not last.scaling:
            self._forget(Per.SCALING)

    def is_new(self, attempt: object, per: Per) -> bool:
        """Whether it is the first time. From now on it is not."""
        count = len(self._tried)
        self._tried.add((per, attempt))
        return len(self._tried) > count

    def is_within_budget(self, problem: Problem) -> bool:
        """Checks may use 100 + 30n evaluations, plus half as many as the iterations have used."""
        by_iterations = problem.statement.objective.nfev - self.spent
        return self.spent <= BUDGET + BUDGET_PER_VARIABLE * problem.n + by_iterations / 2

    @property
    def is_on_a_kink(self) -> bool:
        return self.noise is not None and self.noise.is_kinked

    def _forget(self, per: Per) -> None:
        self._tried = {each for each in self._tried if each[0] is not per}
