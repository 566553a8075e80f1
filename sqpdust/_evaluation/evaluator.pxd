from sqpdust._evaluation.limits cimport Limits
from sqpdust._problem.functions cimport Objective
from sqpdust._problem.rows cimport StandardForm


cdef class Sample:
    cdef readonly object x
    cdef readonly double f
    cdef readonly object values  # Of the constraints, end to end.


cdef class Evaluator:
    cdef readonly object statement, differences
    cdef readonly Limits limits
    cdef readonly StandardForm standard_form
    cdef readonly Objective objective
    cdef readonly list constraints
    cdef readonly Sample first
    cdef readonly bint differences_rows
    cdef readonly object is_differenced  # Which of f and the values are.
    cdef list functions
    cdef object squares  # The objective, if its residuals are differenced in its place.
    cdef object objective_at, constraints_at  # Where the user's model was last run.
    cdef bint has_own_derivatives, differences_all

    cpdef double value(self, x) except? -1
    cpdef values(self, x)
    cpdef Sample sample(self, x)
    cpdef revisit(self, x)
    cpdef tuple derivatives(self, Sample at, sizes, precision, spans=*)
    cdef list given(self, x)
    cdef differenced(self, ask, Sample at, sizes, precision, spans)
    cdef tuple merged(self, x, list given, list differenced)
