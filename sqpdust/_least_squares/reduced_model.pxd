cdef class WorkingSet:
    cdef readonly object active, free, sizes, basis, inverse

    cpdef bint equals(self, active, free) except -1
    cpdef normal_step(self, c)


cdef class ReducedModel:
    cdef readonly WorkingSet working
    cdef readonly object H, root, values, axes, flat
    cdef readonly double least
    cdef readonly bint is_convex, has_lost_digits

    cpdef step(self, g, c, double damping)
    cpdef double reduction(self, components) except? -1
    cpdef double damping(self, g, c, double radius) except? -1
