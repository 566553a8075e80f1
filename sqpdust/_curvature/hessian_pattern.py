"""The pattern of the Lagrangian's Hessian, found from a few gradients, and the groups of columns that it allows."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import Indices, Mask, Matrix, Vector
from sqpdust._patterns import greedy_colors

PARTS = 4  # Of a block, at the next level.
WIDEST_ROW = 24  # Blocks. A row with more is read from its column instead.
MOST_GROUPS = 30  # With more, a Hessian costs more than the iterations that it saves.
AGREEING = 3  # Columns in a row that show no new diagonal. One more costs a call, and a wrong guess one per group.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, and share no period with a model.


class HessianPattern(NamedTuple):
    """Entry k of `matrix` is the change of g[rows[k]] when group `groups[columns[k]]` moves, if `is_direct[k]`.

    Otherwise only its mirror image can be read so.
    """

    matrix: Matrix
    rows: Indices
    columns: Indices
    groups: Indices
    is_direct: Mask
    is_mirrored: Mask


def find_pattern(n: int, responding: Callable[[Mask], Mask | None]) -> HessianPattern | None:
    """`responding(moved)` says which entries of g change when those variables move. None if H is too dense.

    Blocks of variables are split level by level. Blocks that change no entry in common are probed together, so the
    calls grow with the logarithm of the size.
    """
    width = PARTS ** int(np.ceil(np.log(n) / np.log(PARTS)))
    reached, is_wide = sparse.csc_array(np.ones((n, 1))), np.zeros(n, dtype=bool)
    while width > 1:
        width //= PARTS
        colors, block_of = greedy_colors(reached), np.arange(n) // width
        if colors.max() >= 2 * MOST_GROUPS:
            return None
        probe_of = colors[block_of // PARTS] * PARTS + block_of % PARTS
        responses = np.zeros((PARTS * (colors.max() + 1), n), dtype=bool)
        for probe in np.unique(probe_of).tolist():
            if (response := responding(probe_of == probe)) is None:
                return None
            responses[probe] = response
        rows, parents = reached.nonzero()
        rows, blocks = rows.repeat(PARTS), (PARTS * parents[:, None] + np.arange(PARTS)).ravel()
        keep = responses[colors[blocks // PARTS] * PARTS + blocks % PARTS, rows] & (blocks <= block_of[-1])
        is_wide |= np.bincount(rows[keep], minlength=n) > WIDEST_ROW
        if np.count_nonzero(is_wide) > MOST_GROUPS / 2:
            return None
        keep &= ~is_wide[rows]
        reached = sparse.csc_array((np.ones(keep.sum()), (rows[keep], blocks[keep])), shape=(n, block_of[-1] + 1))
    return grouped(reached, is_wide)


def guess_pattern(n: int, responding: Callable[[Mask], Mask | None]) -> HessianPattern | None:
    """The diagonals that a few columns show. On a chain or a mesh they are all that there is."""
    diagonals, agreeing, places = {0}, 0, count(1)
    while agreeing < AGREEING:
        column = int(next(places) * GOLDEN % 1 * n)
        if (response := responding(np.arange(n) == column)) is None:
            return None
        seen = set(np.abs(np.flatnonzero(response) - column).tolist())
        diagonals, agreeing = diagonals | seen, agreeing + 1 if seen <= diagonals else 0
        if 2 * len(diagonals) > WIDEST_ROW:
            return None
    return grouped(sparse.dia_array((np.ones((len(diagonals), n)), list(diagonals)), (n, n)), np.zeros(n, dtype=bool))


def grouped(reached: Matrix, is_wide: Mask) -> HessianPattern | None:
    n, wide = is_wide.size, np.flatnonzero(is_wide)
    among_wide = sparse.csr_array((np.ones(wide.size**2), (wide.repeat(wide.size), np.tile(wide, wide.size))), (n, n))
    matrix = sparse.csr_array(reached + reached.T + among_wide + sparse.identity(n))
    matrix.sort_indices()
    rows, columns = np.repeat(np.arange(n), np.diff(matrix.indptr)), matrix.indices.astype(np.intp)
    narrow = ~is_wide[rows] & ~is_wide[columns]
    groups = greedy_colors(sparse.csc_array((np.ones(narrow.sum()), (rows[narrow], columns[narrow])), shape=(n, n)))
    groups[wide] = groups.max() + 1 + np.arange(wide.size)
    if groups.max() >= MOST_GROUPS:
        return None
    return HessianPattern(
        matrix, rows, columns, groups, ~is_wide[rows] | is_wide[columns], ~is_wide[columns] | is_wide[rows]
    )


def entries(pattern: HessianPattern, changes: Matrix, steps: Vector) -> Vector:
    """Those of the symmetric matrix, from a row of `changes` per group and a step per variable."""
    _, rows, columns, groups, is_direct, is_mirrored = pattern
    is_direct, is_mirrored = is_direct & (steps[columns] != 0), is_mirrored & (steps[rows] != 0)
    steps = np.where(steps == 0, np.inf, steps)
    direct, mirrored = changes[groups[columns], rows] / steps[columns], changes[groups[rows], columns] / steps[rows]
    mean: Vector = (direct * is_direct + mirrored * is_mirrored) / np.maximum(1.0 * is_direct + is_mirrored, 1.0)
    return mean
