from sqpdust._termination.residuals cimport KKTResiduals


cpdef tuple conjugate_changes(list probes, list steps, int n, double error, bint is_strict=*)
cpdef tuple bounded_reduction(changes, slopes, double scale, double assumed, double error)
cpdef unsettled(list secants, KKTResiduals residuals, double error)
