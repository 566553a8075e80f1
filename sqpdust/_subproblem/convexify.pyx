# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The least addition to the diagonal of H, roughly, that makes a model fit to minimize."""

from libc.math cimport INFINITY

from sqpdust._buffers cimport zeros
from sqpdust._subproblem.model cimport Model, Step, evaluated
from sqpdust._subproblem.shifts cimport Mend, MendedStep, weighted_square
from sqpdust._vectors cimport distance, largest, multiple

import numpy as np

from sqpdust._subproblem.model import EXACT, FREE
from sqpdust._subproblem.shifts import AS_IT_IS

cdef double FIRST_SHARE = 1e-4, LEAST_SHARE = 1e-14  # Of the deficits.
cdef double DECAY = 0.25
cdef int MOST_ATTEMPTS = 30
cdef double HELD_BACK = 0.05, CRAWL = 4  # A mended step this short, after this many in a row, calls for momentum.
cdef double GATHERING = 1.5
cdef double NEARLY_MET = 1e-2  # Of the violation, what such a step may leave.
cdef double STIFFEST = 1e6  # Relative to H. More would drown its eigenvalues in rounding.


cdef class Convexifier:
    """Solves models with a share of their deficits added to H: 0 if it can be, and otherwise near the last one.

    That share holds steps back however good the model is. So when they crawl in a trust box that does
    not shrink, it pulls toward the last step in place of 0, and they gather speed.
    """

    cdef readonly int solves
    cdef object solver, deficits, momentum
    cdef double[2] last  # Without the objective, and with it.
    cdef bint[2] was_needed  # Whether less than that failed, so that 0 is not worth a try.
    cdef int crawled
    cdef double width

    def __init__(self, solver, deficits):
        self.solver, self.deficits = solver, deficits
        self.last[0] = self.last[1] = FIRST_SHARE / DECAY

    def solve(self, Model model not None, start, goal=EXACT, double least=0):
        """`least` is a multiple of I that is added in any case."""
        cdef int kind = model.rho > 0, rises = 0
        cdef double near_last = max(DECAY * self.last[kind], LEAST_SHARE), wanted, grown
        cdef double share = near_last if self.was_needed[kind] and not least else 0
        cdef Step step
        cdef Mend used
        centre = self.momentum if kind and self.crawled >= CRAWL and self.box_has_held(model) else None
        for _ in range(MOST_ATTEMPTS):
            step = self.solver.solve(model, start, least, goal, Mend(share, centre))
            self.solves += step is not None
            used = mend_of(step)
            if step is not None and (descends(model, step) if used.centre is None else coasts(model, step)):
                self.last[kind], self.was_needed[kind] = used.share or self.last[kind], rises > 0
                if kind:
                    self.note_pace(model, step)
                return step
            if used.centre is not None:
                centre = None
                continue
            wanted, rises = share, rises + (share > 0)
            if step is not None:  # It shows how much curvature is missing.
                wanted = max(share, used.share - step.curvature / weighted_square(step.d, self.deficits(model)))
            # Any excess shortens the step, so the share grows slowly unless it is still negligible.
            grown = max(near_last, wanted * (1 << min(max(rises - 1, 1), 2 if wanted > FIRST_SHARE else 7)))
            share = min(grown, 1) if share < 1 else grown  # The whole is enough but for rounding.
        return evaluated(model, zeros(len(model.g)), zeros(len(model.c)), start, 0, 0)

    def correct(self, Model model not None, Step step not None, c):
        """The step for other values of the rows, on the same factors, unless it is far from `step`."""
        shift = step.uniform if isinstance(step, MendedStep) else step.shift
        cdef Step corrected = self.solver.correct(model.with_rows(c), step.state, shift, mend_of(step))
        if corrected is not None and distance(corrected.d, step.d) <= largest(step.d):
            return corrected.d
        return None

    cdef note_pace(self, Model model, Step step):
        if not isinstance(step, MendedStep):
            self.crawled = 0
            return
        self.crawled = self.crawled + 1 if self.box_has_held(model) else 0
        cdef double reach = largest(step.d)
        self.momentum, self.width = None, width_of(model)
        if reach > 0 and (reach < HELD_BACK or mend_of(step).centre is not None) and meets_the_rows(model, step):
            self.momentum = multiple(min(GATHERING, HELD_BACK / reach), step.d)

    cdef bint box_has_held(self, Model model) except -1:
        return 0.999 * self.width <= width_of(model) < INFINITY


def convexified_directly(Model model not None, state):
    """The model with the negative eigenvalues of H + J'J / softness reflected, over the working rows.

    A sparse H is left to the shifts, since the reflection would fill it.
    """
    if not isinstance(model.H, np.ndarray) or model.softness is None:
        return model
    stiffness = np.minimum(1 / model.softness, STIFFEST * largest(model.H)) * (state[len(model.g) :] == FREE)
    values, vectors = np.linalg.eigh(model.H + (model.J.T * stiffness) @ model.J)
    return model.with_hessian(model.H - (vectors * np.minimum(2 * values, 0)) @ vectors.T)


cdef Mend mend_of(Step step):
    return (<MendedStep>step).mend if isinstance(step, MendedStep) else <Mend>AS_IT_IS


cdef double width_of(Model model) except -1:
    return distance(model.upper, model.lower)


cdef bint descends(Model model, Step step) except -1:
    """Negative curvature across the working set is harmless while the linear terms gain twice as much."""
    return step.curvature >= 0 or model.violation(model.c) - step.violation - model.rho * step.slope >= -step.curvature


cdef bint coasts(Model model, Step step) except -1:
    """Whether a step with momentum gains, both in the true model and in its linear terms."""
    cdef double worse = max(step.linear_value(model.rho), step.value(model.rho))
    return worse < model.violation(model.c) and meets_the_rows(model, step)


cdef bint meets_the_rows(Model model, Step step) except -1:
    return step.violation <= NEARLY_MET * model.violation(model.c) + 1e-6 * largest(step.d)
