from sqpdust._evaluation.evaluator cimport Evaluator, Sample
from sqpdust._evaluation.precision cimport Precision, Steps
from sqpdust._problem.standard_form cimport StandardForm
from sqpdust._scaled.conversion cimport Conversion
from sqpdust._scaled.scaling cimport Scaling


cdef class Point:
    cdef public object x, user_x, c, g, J
    cdef public Scaling scaling
    cdef public double f
    cdef public double v
    cdef public object values

    cpdef Point with_value(self, double f)
    cdef double size_of_f(self) noexcept


cdef class Problem:
    cdef public Evaluator evaluator
    cdef public Scaling scaling
    cdef public Precision precision
    cdef public StandardForm standard_form
    cdef public object layout, statement, differences, keep_feasible
    cdef public object lower, upper
    cdef public object y_min, y_max
    cdef public int n, m
    cdef public bint is_sparse, is_weighted, is_noisy
    cdef public Steps steps
    cdef public double derivative_error
    cdef public Point last
    cdef int equalities
    cdef double f_factor
    cdef Conversion conversion
    cdef object weights, known_spans

    cpdef Point point_at(self, Sample sample)
    cpdef Point take_over(self, Point point)
    cpdef Point evaluate(self, x)
    cpdef Point evaluate_constraints(self, x)
    cpdef bint differentiate(self, Point point) except -1
    cpdef bint attach(self, Point point, tuple derivatives, sizes) except -1
    cpdef bint accept(self, Point point) except -1
    cpdef violations(self, c)
    cpdef double violation(self, c) except -1
    cpdef constraint_errors(self, Point point)
    cpdef double f_error(self, Point point) except -1
    cpdef double v_error(self, Point point) except -1
    cdef Sample sample_of(self, Point point)
    cdef tuple derivatives(self, Sample sample, sizes)
    cdef spans(self)
    cdef Point pulled_back(self, Point point, keep_feasible)
    cdef Point new_point(self, x, user_x, values)
    cdef Point valued(self, Point point, double user_f)
    cdef bint attach_if_finite(self, Point point, tuple derivatives) except -1
