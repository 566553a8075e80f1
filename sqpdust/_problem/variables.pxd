cdef Py_ssize_t plain_count(given) except -2
cpdef real_array(value, name)
