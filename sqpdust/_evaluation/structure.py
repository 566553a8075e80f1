"""What differences can find out unasked: which entries of a Jacobian are 0, and which functions are linear.

Neither finding is trusted. One more call along a scattered direction checks every Jacobian that rests on one.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from sqpdust._arrays import EPS, MOST_DENSE_ENTRIES, Matrix, Vector, absolute, largest_along, require_room, scattered
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.workers import Answers, Workers
from sqpdust._problem.functions import Function

PATTERNS_FROM, LINEARITY_FROM = 50, 10  # Variables. With fewer, the checks cost more than they save.
ASIDE, STEP = 1e-2, 1e-4  # Where a pattern is sought, since a start has zeros by chance, and by which step.
SAMPLE = 32  # Columns after which a function that looks dense is given up.
DENSE = 0.25  # The share of the variables in a row, beyond which groups save little.
MISMATCH = 1e-5
SPARSE_REMEDY = (
    "Pass a NonlinearConstraint whose `jac` returns a scipy.sparse matrix, or with `finite_diff_jac_sparsity`."
)


class Surveyor:
    def __init__(self, functions: Sequence[Function], bounds: tuple[Vector, Vector], workers: Workers) -> None:
        self._functions, self._bounds, self._workers = functions, bounds, workers

    def patterns(self, members: list[int], x: Vector, sizes: Vector, aside: float) -> dict[int, Matrix]:
        """Those of the members that are sparse, from a point that far aside of x. It costs a call per variable."""
        x = self.moved(x, aside * sizes)
        target, order = self.moved(x, STEP * sizes), np.abs(scattered(x.size)).argsort().tolist()
        found: dict[int, list[tuple[int, Vector]]] = {i: [] for i in members}
        for columns in (order[:SAMPLE], order[SAMPLE:]):
            if not found:
                break
            stencil = Stencil(self._functions, list(found))
            centre = stencil.read(self._workers.run([(x, stencil.members)])[0])
            answer = Answers(self._workers, stencil.jobs(x, target, columns), x.size)
            self._survey(stencil, centre, answer, columns, found, x.size)
        patterns = {i: _pattern(columns, self._functions[i].size, x.size) for i, columns in found.items()}
        return {i: each for i, each in patterns.items() if np.diff(each.indptr).max(initial=0) <= DENSE * x.size}

    def mismatches(
        self, stencil: Stencil, jacobians: list[Matrix], x: Vector, steps: Vector, values: Vector, floors: Vector
    ) -> list[float]:
        """For each member, how many times beyond doubt its Jacobian misses its change along a scattered step."""
        move = self.moved(x, steps) - x
        centre, after = stencil.own(values), stencil.read(self._workers.run([(x + move, stencil.members)])[0])
        predicted = np.concatenate([each @ move for each in jacobians])
        terms = np.concatenate(
            [absolute(each) @ (MISMATCH * np.abs(move) + 30 * EPS * np.abs(x)) for each in jacobians]
        )
        with np.errstate(all="ignore"):
            ratios = np.abs(after - centre - predicted) / (
                terms + 30 * EPS * np.abs(centre) + stencil.own(floors) + 1e-300
            )
        ends = np.cumsum([each.size for each in stencil.functions])[:-1]
        return [float(np.nan_to_num(part, posinf=0.0).max(initial=0.0)) for part in np.split(ratios, ends)]

    def moved(self, x: Vector, lengths: Vector) -> Vector:
        """x with every variable moved by about its length, toward the side that has room."""
        lower, upper = self._bounds
        lengths = lengths * (0.65 + 0.35 * scattered(x.size))
        return np.clip(x + np.where((upper - x >= lengths) | (upper - x >= x - lower), lengths, -lengths), lower, upper)

    def _survey(
        self,
        stencil: Stencil,
        centre: Vector,
        answer: Callable[[], list[object]],
        columns: list[int],
        found: dict[int, list[tuple[int, Vector]]],
        n: int,
    ) -> None:
        starts = np.cumsum([0, *(each.size for each in stencil.functions)])
        counts = np.zeros(len(stencil.members))
        for j in columns:
            rows = (stencil.read(answer()) != centre).nonzero()[0]
            cuts = rows.searchsorted(starts)
            for k in (cuts[1:] > cuts[:-1]).nonzero()[0].tolist():
                found[stencil.members[k]].append((j, rows[cuts[k] : cuts[k + 1]] - starts[k]))
            counts += cuts[1:] - cuts[:-1]
        for i, function, count in zip(stencil.members, stencil.functions, counts, strict=True):
            if count > DENSE * function.size * len(columns) or count * n > MOST_DENSE_ENTRIES * len(columns):
                require_room(function.size, n, f"Differencing {function.label}", SPARSE_REMEDY)
                del found[i]


def is_unchanged(old: Matrix, new: Matrix, sizes: Vector) -> bool:
    """Whether two differenced Jacobians of one function agree within their errors."""
    if type(old) is not type(new):
        return False
    return bool((largest_along(new - old, 1, sizes) <= MISMATCH / 10 * largest_along(new, 1, sizes)).all())


def _pattern(columns: list[tuple[int, Vector]], size: int, n: int) -> Matrix:
    rows = np.concatenate([np.zeros(0, np.intp), *(rows for _, rows in columns)])
    places = np.repeat([j for j, _ in columns], [rows.size for _, rows in columns]).astype(np.intp)
    return sparse.csr_array((np.ones(rows.size), (rows, places)), shape=(size, n))
