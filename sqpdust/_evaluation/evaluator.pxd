from sqpdust._evaluation.limits cimport Limits
from sqpdust._evaluation.precision cimport Precision
from sqpdust._problem.functions cimport Objective
from sqpdust._problem.standard_form cimport StandardForm


cdef class Sample:
    cdef readonly object x
    cdef readonly double f
    cdef readonly object values


cdef class Evaluator:
    cdef readonly object statement, differences
    cdef readonly Limits limits
    cdef readonly StandardForm standard_form
    cdef readonly Objective objective
    cdef readonly list constraints
    cdef readonly Sample first
    cdef readonly bint differences_constraints
    cdef readonly object is_differenced
    cdef list functions
    cdef object squares
    cdef object objective_at, constraints_at
    cdef bint has_own_derivatives, differences_all

    cpdef double value(self, x) except? -1
    cpdef values(self, x)
    cpdef Sample sample(self, x)
    cpdef revisit(self, x)
    cpdef tuple derivatives(self, Sample at, sizes, Precision precision, spans=*)
    cdef list given(self, x)
    cdef differenced(self, ask, Sample at, sizes, Precision precision, spans)
    cdef objective_calls(self)
    cdef tuple merged(self, x, list given, list differenced)
