"""What an iterate gives reason to doubt. For most it is nothing."""

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._output.progress import WINDOW, Progress
from sqpdust._recovery.barrier.schedule import is_dear
from sqpdust._recovery.outcomes import Ending, Stepper
from sqpdust._scaled.problem import Problem
from sqpdust._status import Status
from sqpdust._termination.certificate import certificate
from sqpdust._termination.context import Trigger
from sqpdust._termination.criteria import Assessment, Tolerances, is_due, judge, looks_steep
from sqpdust._termination.lines import PROBE
from sqpdust._termination.poor_scaling import is_poorly_scaled
from sqpdust._vectors import largest

FAR = 1e18  # A run that takes x this far, or f to its square, has run off.
LEAP, DEEP = FAR**0.5, -(FAR**2)
SLOW, LONG = 30, 40  # Iterations, after which a slow run is worth a change, and after which it may have settled.


class Doubts:
    def __init__(self, progress: Progress, tolerances: Tolerances, squared_violation: bool) -> None:
        self._progress, self.tolerances, self.squared_violation = progress, tolerances, squared_violation
        self.certificate: Vector | None = None  # Of the last conflict.
        self.patience = 2  # Setbacks.
        self._next_review = WINDOW

    def at(self, stepper: Stepper, at: Assessment, may_go_on: bool) -> Trigger | Ending | None:
        history, progress = stepper.history, self._progress
        if at.is_passing:
            self._next_review = progress.nit + WINDOW
            return None
        if is_due(at, self.tolerances):
            return None if may_go_on and progress.is_advancing and looks_steep(at, self.tolerances) else Trigger.OPTIMUM
        if not at.is_feasible and at.iterate.certificate is not None:
            problem = stepper.start.problem
            self.certificate = certificate(problem, at, problem.y_max, self.tolerances.tol, self.squared_violation)
            if self.certificate is not None:
                return Trigger.CONFLICT
        if stepper.then:
            return None
        if (at.step > LEAP or at.fun <= DEEP) and self._has_run_off(stepper.start.problem, at):
            return Ending(Status.UNBOUNDED)
        if self.tolerances.as_published:
            return None
        if history.mismatches >= self.patience:
            self.patience *= 2  # So that a smooth function, which may look rough for long, pays little.
            history.forgive()
            return Trigger.SETBACKS
        if progress.nit >= self._next_review:
            self._next_review = progress.nit + WINDOW // 2
            if (progress.own_nit >= SLOW or is_dear(stepper.start, progress)) and progress.is_slow():
                return Trigger.OPTIMUM if self._has_settled(at) else Trigger.SLOW
        return Trigger.UNITS if is_poorly_scaled(stepper.start.problem, at, history) else None

    def _has_settled(self, at: Assessment) -> bool:
        """Whether the last steps have come hardly nearer, and their model leaves no more than a solution may."""
        progress = self._progress
        return progress.own_nit >= LONG and progress.is_slow(LONG, 2) and judge(at, at.estimate, self.tolerances)

    def _has_run_off(self, problem: Problem, at: Assessment) -> bool:
        """Steps that long do not land on the rows, so those need hold only roughly."""
        point, first = at.iterate.point, self._progress.first_value
        if not (at.fun <= DEEP * max(abs(first), 1.0) or (at.step > LEAP and largest(point.x) >= FAR)):
            return False
        is_roughly_met = np.abs(problem.violations(point.c)) <= problem.constraint_errors(point) + PROBE
        return at.fun < min(first, 0) and bool(is_roughly_met.all())
