from sqpdust._scaled.problem cimport Problem
from sqpdust._termination.criteria cimport Assessment


cdef bint is_beside_a_pole(Problem problem, Assessment at, double limit) except -1
