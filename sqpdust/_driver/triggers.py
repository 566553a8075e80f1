"""Whether an iterate calls for a closer look. Most do not."""

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._output.progress import WINDOW
from sqpdust._recovery.barrier.schedule import has_spent_a_phase
from sqpdust._recovery.context import RunState, Trigger
from sqpdust._recovery.outcomes import Phase
from sqpdust._scaled.problem import Problem
from sqpdust._termination.certificate import certificate
from sqpdust._termination.criteria import Assessment, is_due, judge, looks_steep
from sqpdust._termination.lines import PROBE
from sqpdust._termination.poor_scaling import is_poorly_scaled
from sqpdust._vectors import largest

FAR = 1e18  # A run that takes x this far, or f to minus its square, has diverged.
HUGE_STEP, HUGE_FALL = FAR**0.5, -(FAR**2)
SLOW, LONG = 30, 40  # Iterations, after which a slow run is worth a change, and after which it may have settled.


class Triggers:
    def __init__(self, run: RunState) -> None:
        self._run, self._progress = run, run.progress
        self.certificate: Vector | None = None  # For the last INFEASIBILITY.
        self._next_review = WINDOW

    def at(self, phase: Phase, at: Assessment, may_go_on: bool) -> Trigger | None:
        run, progress, history, problem = self._run, self._progress, phase.history, phase.start.problem
        tolerances = run.tolerances
        if at.is_interior:
            self._next_review = progress.nit + WINDOW
            return None
        if is_due(at, tolerances):
            return None if may_go_on and progress.is_advancing and looks_steep(at, tolerances) else Trigger.OPTIMALITY
        if not at.is_feasible and at.iterate.certificate is not None:
            self.certificate = certificate(problem, at, problem.y_max, tolerances.tol, run.is_l2)
            if self.certificate is not None:
                return Trigger.INFEASIBILITY
        if phase.then:
            return None
        if (at.step > HUGE_STEP or at.fun <= HUGE_FALL) and self._has_diverged(problem, at):
            return Trigger.DIVERGENCE
        if tolerances.as_published:
            return None
        if at.iterate.least_violation:
            return Trigger.INCONSISTENCY
        if history.mismatches >= run.memory.patience:
            run.memory.patience *= 2  # So that a smooth function, which may look rough for long, pays little.
            history.reset_mismatches()
            return Trigger.MISMATCH
        if progress.nit >= self._next_review:
            self._next_review = progress.nit + WINDOW // 2
            if (progress.own_nit >= SLOW or has_spent_a_phase(phase.start, progress)) and progress.is_slow():
                return Trigger.OPTIMALITY if self._has_settled(at) else Trigger.SLOW
        return Trigger.SCALING if is_poorly_scaled(problem, at, history) else None

    def _has_settled(self, at: Assessment) -> bool:
        """Whether the last steps have come hardly nearer, and their model leaves no more than a solution may."""
        progress = self._progress
        return progress.own_nit >= LONG and progress.is_slow(LONG, 2) and judge(at, at.estimate, self._run.tolerances)

    def _has_diverged(self, problem: Problem, at: Assessment) -> bool:
        """Steps that long do not land on the constraints, so those need hold only roughly."""
        point, first = at.iterate.point, self._progress.first_value
        if not (at.fun <= HUGE_FALL * max(abs(first), 1.0) or (at.step > HUGE_STEP and largest(point.x) >= FAR)):
            return False
        is_roughly_met = np.abs(problem.violations(point.c)) <= problem.constraint_errors(point) + PROBE
        return at.fun < min(first, 0) and bool(is_roughly_met.all())
