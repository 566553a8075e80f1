from sqpdust._scaled.iterate cimport Iterate
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._termination.residuals cimport KKTResiduals

cpdef enum:
    TELLING = 10  # Times its error, for a change to count.
    MARGIN = 100  # Between the gain that a run aims at, by its own model, and one that a measurement holds against it.


cdef class Tolerances:
    cdef readonly double tol, feasibility, tolerable_violation
    cdef readonly bint is_given  # Then `tol` is also a limit in the user's units.
    cdef readonly bint as_published
    cdef readonly bint is_last_word  # Whether no step and no better derivative can be had.


cdef class OptimalityEstimate:
    cdef readonly double reduction  # The most that a move could still gain.
    cdef readonly double scale  # The least that the Lagrangian bends when x moves by its own size.
    cdef readonly double hidden  # The gain that the errors of differenced slopes may hide.
    cdef readonly tuple kinks  # If it rests on cuts: the rows with a kink, and -1 for the objective.


cdef class Assessment:
    cdef public Iterate iterate
    cdef public KKTResiduals residuals
    cdef public bint is_feasible
    cdef public double noise, measured_noise  # In the Lagrangian's value.
    cdef public bint is_differenced  # Whether the objective is.
    cdef public double gradient_noise  # What that noise does to a differenced slope of the Lagrangian.
    cdef public double gradient_error  # With the truncation.
    cdef public OptimalityEstimate estimate  # As the stepper sees it.
    cdef public object unmeasured  # If that is a measurement, as a fit's is: the directions left open.
    cdef public bint is_passing  # Whether it is a point on the central path, which is never a solution.
    cdef public double step  # The last one's largest entry, in the user's units.
    cdef public double relative_step
    cdef public double fall  # How much f has changed in the run.


cdef class Allowance:
    cdef readonly double aim  # A run goes on until its model leaves no more than this to gain.
    cdef readonly double limit  # The most that a measurement may leave.
    cdef readonly double noise  # The part of the limit that noise accounts for.


cpdef bint is_feasible(Problem problem, Point point, KKTResiduals residuals, double tolerance) except -1
cpdef bint has_vanished(Assessment at, Tolerances tolerances) except -1
cpdef Allowance allowance(Assessment at, OptimalityEstimate estimate, Tolerances tolerances)
cpdef bint is_due(Assessment at, Tolerances tolerances) except -1
cpdef bint judge(Assessment at, OptimalityEstimate estimate, Tolerances tolerances) except -1
