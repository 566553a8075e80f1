cdef class Curvature:
    pass
