"""When a run that crawls takes a detour along the central path, and where it goes on from afterwards."""

from collections.abc import Iterator
from itertools import chain

from sqpdust._initialization.starts import Starts
from sqpdust._output.progress import Progress
from sqpdust._recovery.barrier.newton import has_sides
from sqpdust._recovery.barrier.phase import Detour
from sqpdust._recovery.outcomes import Outcome, Phase
from sqpdust._scaled.iterate import Start
from sqpdust._termination.criteria import DEFAULT_TOL, MARGIN, TELLING, Assessment
from sqpdust._termination.secant_history import SecantHistory

LONG, DEAR = 50, 200  # A detour takes about this many iterations, and this many factorizations.
NEARLY = TELLING * DEFAULT_TOL  # A relative change of f, or a violation, that is as good as none.


def is_dear(start: Start, progress: Progress) -> bool:
    """Whether Newton's steps have taken the factorizations of a whole detour."""
    return progress.work > DEAR and start.problem.is_sparse and start.curvature.is_exact


class Detours:
    """A run takes one once it has spent what one costs: first from where it is, and later from its start."""

    def __init__(self, progress: Progress, starts: Starts, maxiter: int) -> None:
        self._progress, self._starts, self._maxiter = progress, starts, maxiter
        self._since = 0  # The method's iterations before the last detour.
        self._has_tried_here = self._has_tried_the_start = False

    def next(self, phase: Phase, at: Assessment, first: Start, feasibility_tol: float) -> Phase | None:
        if not (detour := self._choose(phase.start, at, first)):
            return None
        self._since, best = self._progress.own_nit, self._progress.best
        history = SecantHistory(detour.start.iterate.point)

        def assessments() -> Iterator[Assessment]:
            for iterate in detour.iterates():
                passed = history.assess(detour.start.problem, iterate, feasibility_tol)
                passed.is_passing = True
                yield passed

        def then() -> Outcome:
            if detour.end and _is_better(detour, phase.start, at, best):
                return detour.start._replace(iterate=detour.end)
            return phase._replace(assessments=chain([at], phase.assessments))

        return Phase(detour.start, history, assessments(), then)

    def _choose(self, start: Start, at: Assessment, first: Start) -> Detour | None:
        (problem, _, curvature), progress = start, self._progress
        spent, most = progress.own_nit - self._since, min((self._maxiter - progress.nit) // 2, 6 * LONG)
        if not curvature.is_exact or problem.keep_feasible or most < LONG or self._has_tried_the_start:
            return None
        if spent < 3 * LONG and self._is_nearly_done(at):
            return None
        if not self._has_tried_here and has_sides(problem):
            if spent >= LONG or is_dear(start, progress):
                self._has_tried_here = True
                return Detour(Start(problem, at.iterate, curvature), 1 / TELLING, most)
        elif spent >= 2 * LONG:
            self._has_tried_the_start = True
            return Detour(self._starts.afresh(problem, problem.take_over(first.iterate.point)), 1.0, most)
        return None

    def _is_nearly_done(self, at: Assessment) -> bool:
        spread = self._progress.spread
        if at.iterate.certificate is not None and MARGIN * spread("maxcv") < at.residuals.user_violation:
            return True
        return spread("fun") < NEARLY * max(abs(at.fun), 1.0)


def _is_better(detour: Detour, start: Start, at: Assessment, best: Assessment) -> bool:
    """Whether the method had better go on from the detour's end than as it was."""
    assert detour.end
    end = detour.end.point
    if detour.has_arrived:
        fun = end.f * end.scaling.f
        return not best.is_feasible or fun <= best.fun + MARGIN * NEARLY * max(abs(fun), 1.0)
    there, here = start.problem.take_over(end), at.iterate.point
    return there.v <= max(here.v, NEARLY) and there.f < here.f
