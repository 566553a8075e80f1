cdef class Compressed:
    cdef const int* start
    cdef const int* column
    cdef const double* entry
    cdef tuple owners


cpdef double largest(values) except -1
cpdef double largest_ratio(values, sizes) except -1
cdef double distance(first, second) except -1
cpdef multiple(double factor, values)
cpdef divided(values, divisors, double shift=*)
cpdef moved(start, double length, direction)
cpdef double inner(first, second) except? -1
cpdef product(matrix, vector)
cdef joined(list vectors)
cpdef clipped(values, lower, upper)
cpdef tuple step_bounds(x, lower, upper, double radius)
cpdef double violation(rows, y_min, y_max) except? -1
cpdef combined(weights, matrix, bint in_size=*)
cdef int add_combined(Py_ssize_t n, weights, matrix, bint in_size, double* total) except -1
cpdef largest_along(matrix, int axis, weights=*)
cpdef scattered(Py_ssize_t n)
