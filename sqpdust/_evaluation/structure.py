"""What differences can find out unasked: which entries of a Jacobian are 0, and which functions are linear.

Either finding is a guess. It is read off the differences at an iterate, so it takes the functions nowhere else.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from sqpdust._arrays import MOST_DENSE_ENTRIES, Matrix, Vector, absolute, require_room
from sqpdust._evaluation.columns import spans_of_all
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.workers import Answers, Workers
from sqpdust._problem.functions import Function
from sqpdust._vectors import largest_along, scattered

PATTERNS_FROM, LINEARITY_FROM = 50, 10  # Variables. With fewer, the checks cost more than they save.
SAMPLE = 32  # Columns after which a function that looks dense is given up.
DENSE = 0.25  # The share of the variables in a row, beyond which groups save little.
LINEAR = 1e-6  # Of a row's largest entry: a change that the errors of forward differences may explain.
ROUNDINGS = 8  # Of a row's terms, by which two differences of it may disagree.


class Surveyor:
    def __init__(
        self, functions: Sequence[Function], bounds: tuple[Vector, Vector], workers: Workers, limits: Limits
    ) -> None:
        self._functions, self._bounds, self._workers, self._limits = functions, bounds, workers, limits

    def responses(self, members: list[int], x: Vector, offsets: list[Vector], values: Vector) -> dict[int, Matrix]:
        """Which values change with which variable, for the members that are sparse. Nothing dense is stored."""
        targets, order = [np.clip(x + each, *self._bounds) for each in offsets], np.abs(scattered(x.size)).argsort()
        found: dict[int, list[tuple[int, Vector]]] = {i: [] for i in members}
        for columns in (order[:SAMPLE].tolist(), order[SAMPLE:].tolist()):
            for target in targets:
                if found:
                    stencil = Stencil(self._functions, list(found))
                    self._limits.check(len(columns) * stencil.has_objective)
                    answer = Answers(self._workers, stencil.jobs(x, target, columns), x.size)
                    _survey(stencil, stencil.own(values), answer, columns, found, x.size)
        return {i: _pattern(columns, self._functions[i].size, x.size) for i, columns in found.items()}

    def suspects(
        self,
        stencil: Stencil,
        jacobians: list[Matrix],
        x: Vector,
        sizes: Vector,
        step: float,
        values: Vector,
        spans: Vector | None,
    ) -> list[int]:
        """The members whose Jacobians miss their change along one scattered difference step.

        A large entry can hide a small one from this, so it only spares a run the iterations on a bad guess.
        """
        self._limits.check(int(stencil.has_objective))
        lower, upper = self._bounds
        lengths = step * sizes * (0.65 + 0.35 * scattered(x.size))
        signs = np.where((upper - x >= lengths) | (upper - x >= x - lower), 1, -1)
        target = np.clip(x + signs * lengths, lower, upper)
        centre, after = stencil.own(values), stencil.read(self._workers.run([(target, stencil.members)])[0])
        share = step**0.5  # Midway, on a logarithmic scale, between the error of a difference and the whole.
        y_minima = (
            share
            * step
            * stencil.own(
                np.zeros(values.size) if spans is None else np.minimum(spans_of_all(spans, values.size), 1e100)
            )
        )
        first, suspects, move = 0, [], target - x
        for i, function in zip(stencil.members, stencil.functions, strict=True):
            part, first, J = slice(first, first + function.size), first + function.size, jacobians[i]
            with np.errstate(all="ignore"):
                trigger = (
                    absolute(J) @ (share * np.abs(move)) + y_minima[part] + _rounding(function, J, x, centre[part])
                )
                if not (np.abs(after[part] - centre[part] - J @ move) <= trigger).all():
                    suspects.append(i)
        return suspects


def require_dense(function: Function, rows: int, n: int, others: str = "") -> None:
    remedy = "Give a `jac` that returns a scipy.sparse matrix, or `jac_sparsity`."
    if function.label:
        remedy = (
            "Pass a NonlinearConstraint whose `jac` returns a scipy.sparse matrix, or with `finite_diff_jac_sparsity`."
        )
    require_room(rows, n, f"Differencing {function.label or 'the residuals'}{others}", remedy)


def sparse_pattern(jacobian: Matrix, old: Matrix = None) -> Matrix:
    """Its nonzeros together with those of an old pattern, or None if they are too many to be worth groups."""
    (m, n), is_dense = jacobian.shape, isinstance(jacobian, np.ndarray)
    if is_dense and np.count_nonzero(jacobian) > DENSE * m * n:
        return None
    pattern = sparse.csr_array(jacobian != 0) if old is None else old + sparse.csr_array(jacobian != 0)
    return pattern if np.diff(pattern.indptr).max(initial=0) <= DENSE * n else None


def seems_linear(old: Matrix, new: Matrix, sizes: Vector) -> bool:
    return bool((_largest_change(old, new, sizes) <= LINEAR * largest_along(new, 1, sizes)).all())


def is_unchanged(function: Function, old: Matrix, new: Matrix, x: Vector, steps: Vector, values: Vector) -> bool:
    """Whether an old Jacobian is, entry by entry, within the rounding of the differences at x."""
    return bool((_largest_change(old, new, steps) <= _rounding(function, new, x, values)).all())


def _largest_change(old: Matrix, new: Matrix, weights: Vector) -> Vector:
    with np.errstate(all="ignore"):
        change = new - old if type(old) is type(new) else sparse.csr_array(new) - sparse.csr_array(old)
    is_finite = np.isfinite(change if isinstance(change, np.ndarray) else change.data).all()
    return largest_along(change, 1, weights) if is_finite else np.full(new.shape[0], np.nan)


def _rounding(function: Function, jacobian: Matrix, x: Vector, values: Vector) -> Vector:
    errors: Vector = ROUNDINGS * function.rounding * (absolute(jacobian) @ np.abs(x) + np.abs(values))
    return errors


def _survey(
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
            require_dense(function, function.size, n)
            del found[i]


def _pattern(columns: list[tuple[int, Vector]], size: int, n: int) -> Matrix:
    rows = np.concatenate([np.zeros(0, np.intp), *(rows for _, rows in columns)])
    places = np.repeat([j for j, _ in columns], [rows.size for _, rows in columns]).astype(np.intp)
    return sparse.csr_array((np.ones(rows.size), (rows, places)), shape=(size, n))
