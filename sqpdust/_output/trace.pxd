from sqpdust._problem.functions cimport Objective


cdef class Trace:
    cdef readonly list events
    cdef object last_outcome
    cdef Objective objective
    cdef Py_ssize_t calls
    cdef bint prints

    cdef Py_ssize_t other_calls(self) noexcept
    cdef add(self, long nit, str trigger, str rule, Py_ssize_t calls, str outcome)
