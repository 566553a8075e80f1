# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What passes between the driver and a method's loop."""

cimport cython

from collections import namedtuple

# Where a loop starts: at `x0`, or after a doubt has ended an earlier loop.
Start = namedtuple("Start", "problem iterate curvature")


@cython.no_gc
cdef class Iterate:
    """A differentiated point, with what the method has found out there for its next step."""

    def __init__(self, Point point not None, multipliers, double rho, long subproblem_nit=0, certificate=None,
                 step=None, bint is_newton=False):
        self.point, self.multipliers, self.rho, self.subproblem_nit = point, multipliers, rho, subproblem_nit
        self.certificate, self.step, self.is_newton = certificate, step, is_newton
