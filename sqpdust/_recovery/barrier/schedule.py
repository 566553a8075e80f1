"""When a run enters an interior-point phase, and where it goes on from afterwards."""

from collections.abc import Callable, Iterator
from itertools import chain

from sqpdust._initialization.starts import Starts
from sqpdust._output.progress import Progress
from sqpdust._recovery.barrier.central_path import InteriorPointPhase
from sqpdust._recovery.barrier.feasibility import FeasibilityPhase
from sqpdust._recovery.barrier.newton import has_inequalities
from sqpdust._recovery.outcomes import Outcome, Phase
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._termination.criteria import DEFAULT_TOL, Assessment
from sqpdust._termination.secant_history import SecantHistory

ITERATIONS, FACTORIZATIONS = 50, 200  # What a phase takes, roughly.
FIRST_MU_HERE, FIRST_MU_AT_THE_START = 0.1, 1.0
NEGLIGIBLE = 10 * DEFAULT_TOL  # A relative change of f, or a violation.
SETTLED, SLIGHTLY_WORSE = 1e-2, 1e-3  # Relative changes: of the violation in ten iterations, and of f.


def has_spent_a_phase(start: Start, progress: Progress) -> bool:
    """Whether Newton's steps have taken the factorizations of a whole phase."""
    return progress.work > FACTORIZATIONS and start.problem.is_sparse and start.curvature.is_exact


class Schedule:
    """A slow run enters a phase once it has spent what one costs: first from where it is, and later from its start."""

    def __init__(self, progress: Progress, starts: Starts, maxiter: int, is_l1: bool) -> None:
        self._is_l1 = is_l1  # Whether the method minimizes the violation that a feasibility phase does.
        self._progress, self._starts, self._maxiter = progress, starts, maxiter
        self._since = 0  # The method's iterations before the last phase.
        self._has_tried_here = self._has_tried_the_start = self._has_tried_the_violation = False

    def for_a_slow_run(self, phase: Phase, at: Assessment, first: Start, feasibility_tol: float) -> Phase | None:
        if not (path := self._choose(phase.start, at, first)):
            return None
        self._since, best = self._progress.own_nit, self._progress.best

        def end() -> Outcome | None:
            if not path.end:
                return None
            there = path.start._replace(iterate=path.end)
            if path.end.least_violation and not best.is_feasible and self._is_l1:
                return self._feasibility_phase(phase, at, there, feasibility_tol)
            return there if _is_better(path, phase.start, at, best) else None

        return _interlude(phase, at, path.start, path.iterates(), end, feasibility_tol, is_judged=False)

    def for_inconsistency(self, phase: Phase, at: Assessment, feasibility_tol: float) -> Phase | None:
        return self._feasibility_phase(phase, at, phase.start._replace(iterate=at.iterate), feasibility_tol)

    def allow_another_feasibility_phase(self) -> None:
        self._has_tried_the_violation = False

    def _feasibility_phase(self, phase: Phase, at: Assessment, start: Start, feasibility_tol: float) -> Phase | None:
        if self._has_tried_the_violation or not (most := self._most_steps(start)):
            return None
        path = FeasibilityPhase(start, most)
        self._has_tried_the_violation = True
        return _interlude(phase, at, path.start, path.iterates(), lambda: path.end, feasibility_tol, is_judged=True)

    def _most_steps(self, start: Start) -> int:
        """0 if there can be no phase. It leaves the method half of the iterations that are left."""
        most = min((self._maxiter - self._progress.nit) // 2, 6 * ITERATIONS)
        return most if most >= ITERATIONS and start.curvature.is_exact and not start.problem.keep_feasible else 0

    def _choose(self, start: Start, at: Assessment, first: Start) -> InteriorPointPhase | None:
        (problem, _, curvature), spent = start, self._progress.own_nit - self._since
        if self._has_tried_the_start or not (most := self._most_steps(start)):
            return None
        if spent < 3 * ITERATIONS and self._is_nearly_done(at):
            return None
        if not self._has_tried_here and has_inequalities(problem):
            if spent >= ITERATIONS or has_spent_a_phase(start, self._progress):
                self._has_tried_here = True
                return InteriorPointPhase(Start(problem, at.iterate, curvature), FIRST_MU_HERE, most)
        elif spent >= 2 * ITERATIONS:
            self._has_tried_the_start = True
            afresh = self._starts.afresh(problem, problem.take_over(first.iterate.point))
            return InteriorPointPhase(afresh, FIRST_MU_AT_THE_START, most)
        return None

    def _is_nearly_done(self, at: Assessment) -> bool:
        spread = self._progress.spread
        if at.iterate.certificate is not None and spread("maxcv") < SETTLED * at.residuals.user_violation:
            return True
        return spread("fun") < NEGLIGIBLE * max(abs(at.fun), 1.0)


def _interlude(
    phase: Phase,
    at: Assessment,
    start: Start,
    iterates: Iterator[Iterate],
    end: Callable[[], Outcome | None],
    feasibility_tol: float,
    is_judged: bool,
) -> Phase:
    """The iterates, and then the method: from their `end` if they have one, and else from where it was."""
    history = SecantHistory(start.iterate.point)

    def assessments() -> Iterator[Assessment]:
        for iterate in iterates:
            assessment = history.assess(start.problem, iterate, feasibility_tol)
            assessment.is_interior = not is_judged
            yield assessment

    def then() -> Outcome:
        return end() or phase._replace(assessments=chain([at], phase.assessments))

    return Phase(start, history, assessments(), then)


def _is_better(path: InteriorPointPhase, start: Start, at: Assessment, best: Assessment) -> bool:
    """Whether the method had better go on from the path's end than as it was."""
    assert path.end
    end = path.end.point
    if path.has_converged:
        fun = end.f * end.scaling.f
        return not best.is_feasible or fun <= best.fun + SLIGHTLY_WORSE * max(abs(fun), 1.0)
    there, here = start.problem.take_over(end), at.iterate.point
    return there.v <= max(here.v, NEGLIGIBLE) and there.f < here.f
