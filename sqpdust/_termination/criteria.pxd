from sqpdust._scaled.iterate cimport Iterate
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._termination.residuals cimport KKTResiduals


cdef class Tolerances:
    cdef readonly double tol, feasibility, tolerable_violation
    cdef readonly bint is_given, as_published, is_final


cdef class OptimalityEstimate:
    cdef readonly double reduction, scale, hidden
    cdef readonly tuple kinks


cdef class Assessment:
    cdef readonly Iterate iterate
    cdef readonly double fun
    cdef public KKTResiduals residuals
    cdef public OptimalityEstimate estimate
    cdef public object fit
    cdef public bint is_feasible, is_differenced, is_interior
    cdef public double noise, measured_noise, gradient_noise, gradient_error, step, relative_step, decrease


cdef class Allowance:
    cdef readonly double aim, limit, noise


cpdef bint is_feasible(Problem problem, Point point, KKTResiduals residuals, double tolerance) except -1
cpdef bint has_vanished(Assessment at, Tolerances tolerances) except -1
cpdef Allowance allowance(Assessment at, OptimalityEstimate estimate, Tolerances tolerances)
cpdef bint is_due(Assessment at, Tolerances tolerances) except -1
cpdef bint judge(Assessment at, OptimalityEstimate estimate, Tolerances tolerances) except -1
