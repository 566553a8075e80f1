"""What to do about a run that neither converges nor stalls."""

from sqpdust._barrier.detour import Detour
from sqpdust._barrier.newton import has_sides
from sqpdust._driver.outcomes import Situation
from sqpdust._driver.remedies import Remedies
from sqpdust._output.progress import Progress
from sqpdust._scaled.iterate import Start
from sqpdust._verdict.criteria import Assessment, Tolerances, allowance

FUN, EXCESS, OPTIMALITY, WORK = 0, 1, 2, -1  # Columns of the progress.
WINDOW = 10  # The iterations that a review looks back on.
CONVERGING = 0.1  # A fall of the optimality over those.
SETTLING, HARDLY_NEARER = 40, 0.5  # More iterations, and a fall at which the last digits would take hundreds.
LONG, DEAR = 50, 200  # A detour takes about this many iterations, and this many factorizations.
# With relative changes this small over the window, the method gets three times as long.
NEARLY_OPTIMAL, NEARLY_LEAST_VIOLATION = 1e-5, 1e-2
MU_FROM_HERE, MU_FROM_THE_START = 0.1, 1.0
SAME_VALUE, NEARLY_MET = 1e-3, 1e-5


class Pace:
    """A run takes a detour once it has spent what one costs: first from where it is, and later from its start."""

    def __init__(self, progress: Progress, remedies: Remedies, maxiter: int, as_published: bool) -> None:
        self._progress, self._remedies, self._maxiter = progress, remedies, maxiter
        self.next_review = maxiter if as_published else WINDOW
        self.on_detours = 0  # Iterations.
        self._since = 0  # The method's iterations before the last detour.
        self._has_tried_here = self._has_tried_the_start = False

    def is_slow(self) -> bool:
        """A review begins with this."""
        self.next_review = self._progress.nit + WINDOW // 2
        return self._fall(WINDOW) >= CONVERGING

    def has_settled(self, situation: Situation, tolerances: Tolerances) -> bool:
        """Whether the last steps have come hardly nearer, and together gained less than a stalled run may leave."""
        at = situation.at
        if not at.is_feasible or situation.nit < self._since + SETTLING or self._fall(SETTLING) < HARDLY_NEARER:
            return False
        return self._spread(FUN) <= allowance(at, tolerances).limit * at.iterate.point.units.f

    def detour(self, situation: Situation) -> Detour | None:
        (problem, _, curvature), at = situation.start, situation.at
        spent, most = situation.nit - self._since, min((self._maxiter - self._progress.nit) // 2, 6 * LONG)
        if not curvature.is_exact or problem.kept or most < LONG or self._has_tried_the_start:
            return None
        if spent < 3 * LONG and self._is_nearly_done(at):
            return None
        if not self._has_tried_here and has_sides(problem):
            if spent >= LONG or (problem.is_sparse and sum(row[WORK] for row in self._progress.rows) > DEAR):
                self._has_tried_here = True
                return Detour(Start(problem, at.iterate, curvature), MU_FROM_HERE, most)
        elif spent >= 2 * LONG:
            self._has_tried_the_start = True
            start = self._remedies.afresh(problem, problem.take_over(situation.first.iterate.point))
            return Detour(start, MU_FROM_THE_START, most)
        return None

    def after(self, detour: Detour, situation: Situation) -> Start | None:
        """The start of a loop at the detour's end, or None if the method had better go on as it was."""
        nit = self._progress.nit
        self._since, self.on_detours, self.next_review = situation.nit, nit - situation.nit, nit + WINDOW
        if not (end := detour.end):
            return None
        best = situation.best
        if detour.has_arrived:
            fun = end.point.f * end.point.units.f
            is_better = not best.is_feasible or fun <= best.fun + SAME_VALUE * max(abs(fun), 1.0)
        else:
            there, here = situation.start.problem.take_over(end.point), situation.at.iterate.point
            is_better = there.v <= max(here.v, NEARLY_MET) and there.f < here.f
        return detour.start._replace(iterate=end) if is_better else None

    def _is_nearly_done(self, at: Assessment) -> bool:
        if (
            at.iterate.certificate is not None
            and self._spread(EXCESS) < NEARLY_LEAST_VIOLATION * at.residuals.user_excess
        ):
            return True
        return self._spread(FUN) < NEARLY_OPTIMAL * max(abs(at.fun), 1.0)

    def _fall(self, window: int) -> float:
        """Of the least optimality, from the first half of the last iterations to the second."""
        optimalities = [row[OPTIMALITY] for row in self._progress.rows[-window:]]
        return min(optimalities[window // 2 :]) / (min(optimalities[: window // 2]) or 1.0)

    def _spread(self, column: int) -> float:
        values = [row[column] for row in self._progress.rows[-WINDOW:]]
        return max(values) - min(values)
