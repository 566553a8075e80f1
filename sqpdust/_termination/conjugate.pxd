from sqpdust._termination.residuals cimport KKTResiduals


cpdef tuple conjugate_changes(list probes, list steps, int n, double error, bint is_strict=*)
cpdef tuple bounded_reduction(changes, gradient, double scale, double assumed, double error)
cpdef unexplained_gradient(list pairs, KKTResiduals residuals, double error)
