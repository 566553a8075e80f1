from sqpdust._evaluation.limits cimport Limits


cpdef list real_offsets(point, lengths, lower, upper, bint is_central)
cdef changes_by_column(list functions, point, offsets, lower, upper, centre, Limits limits)
cpdef quotients(list sides, bint may_overwrite=*)
cpdef spans_of_all(spans, Py_ssize_t count)
cdef bint are_within(changes, spans) except -1
