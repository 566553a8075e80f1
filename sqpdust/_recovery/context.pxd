from sqpdust._output.trace cimport Trace
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._termination.criteria cimport Assessment, OptimalityEstimate, Tolerances


cdef class Rule:
    cdef readonly str name
    cdef object function, variant
    cdef tuple once_per, conditions
    cdef bint is_check
    cdef int most_uses


cdef class Context:
    cdef readonly object trigger, run, phase, start, history, memory, starts
    cdef readonly Assessment at
    cdef readonly Tolerances tolerances
    cdef readonly Problem problem
    cdef readonly Point point
    cdef readonly double last_trial_value
    cdef public object certificate
    cdef public OptimalityEstimate estimate
    cdef public bint is_stalled, may_check, is_settled, is_check_inconclusive
    cdef Trace _trace
    cdef Rule _rule
    cdef str _finding
    cdef Py_ssize_t _mark

    cdef bint _is_due(self, Rule rule) except -1
    cdef _run(self, Rule rule)
    cdef _add_event(self, str outcome)
