"""Entries of x0 that are 0 but for rounding, as those of an old solution are. Taken as sizes, they would freeze."""

import numpy as np

from sqpdust._arrays import EPS, Mask, Vector
from sqpdust._scaled.problem import Point
from sqpdust._termination.criteria import DEFAULT_FEASIBILITY_TOL
from sqpdust._vectors import largest, largest_along

SMALL = 1e-3  # A size, relative to 1 and to the largest. And a term of f, relative to the largest.
COMPARABLE = 0.1  # A term of a constraint, relative to the others.
VANISHED = 1e-6  # An entry of x0, and each of its terms.
LINKS = 2  # A small variable may matter through so many constraints. Along a longer chain, a decay to 0 would.


def negligible_entries(point: Point, sizes: Vector) -> Mask:
    """Those that are small, and matter neither to f, nor to a constraint's value, nor to a variable that matters."""
    of_objective, is_small = np.abs(point.g) * sizes, sizes < SMALL * min(largest(sizes), 1.0)
    is_negligible = is_small & (of_objective <= SMALL * largest(of_objective))
    # An f of small variables alone, such as slacks or a minimax bound, leaves their sizes to the constraints.
    if not of_objective[~is_small].any():
        is_negligible |= is_small & (largest_along(point.J, 0) > 0)
    # Where f vanishes too, its terms show nothing.
    is_negligible |= (sizes < EPS * largest(sizes)) & (of_objective <= DEFAULT_FEASIBILITY_TOL)
    for _ in range(LINKS):
        if not is_negligible.any():
            break
        terms = np.maximum(largest_along(point.J, 1, sizes * ~is_negligible), np.abs(point.c))
        # A constraint whose terms all vanish, such as a product with one of these entries, shows nothing.
        weights = np.divide(1, terms, out=np.zeros(terms.size), where=terms > DEFAULT_FEASIBILITY_TOL)
        is_negligible &= sizes * largest_along(point.J, 0, weights) < COMPARABLE
    return is_negligible | _vanishing_entries(point, sizes)


def _vanishing_entries(point: Point, sizes: Vector) -> Mask:
    """Those that all but vanish with all their terms, and so matter only beside one another.

    They may be in tiny units. They are not if one of them enters a function whose value is of ordinary size.
    """
    terms = np.maximum(np.abs(point.g), largest_along(point.J, 0)) * sizes
    has_vanished: Mask = np.maximum(terms, sizes) <= VANISHED
    in_constraints = largest_along(point.J, 0, np.asarray(np.abs(point.c) >= SMALL, dtype=float))
    is_beside_ordinary = in_constraints + np.abs(point.g) * (abs(point.f) >= SMALL) > 0
    return has_vanished & bool((has_vanished & is_beside_ordinary).any())
