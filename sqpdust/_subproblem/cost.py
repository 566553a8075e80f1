"""Sweeps or factors, by what each costs. The order of elimination foretells the work of a factorization."""

from sqpdust._subproblem.sparse.kkt import KKT

OPERATIONS_PER_ENTRY = 50  # Factors that fill in run in BLAS, and do this many while a sweep reads one entry.
USUAL_SWEEPS = (
    100  # With those and their looks at the gap, sweeps solve a model whose constraints are well conditioned.
)
USUAL_FACTORIZATIONS = 2  # Of a solve by factors.
FIRST_WAIT = 3


class SweepBudget:
    """Sweeps may spend on a solve what factors would. Then those take over, and each crawl lengthens their turn."""

    def __init__(self, kkt: KKT) -> None:
        self._kkt, self._wait, self._left = kkt, 0, 0

    def favours_sweeps(self) -> bool:
        """For the matrices that were last taken."""
        return (not self._left and self.allows(USUAL_SWEEPS * self._kkt.entries)) or not self._kkt.fits()

    def note_factors(self) -> None:
        """They have had one of their turns."""
        self._left = max(self._left - 1, 0)

    def allows(self, entries: float) -> bool:
        """Whether reading that many is still cheaper than factors."""
        return self._kkt.takes_more_than(OPERATIONS_PER_ENTRY * entries / USUAL_FACTORIZATIONS)

    def note_crawl(self) -> None:
        self._left = self._wait = 4 * self._wait + FIRST_WAIT
