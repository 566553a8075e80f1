from sqpdust._termination.residuals cimport Residuals


cpdef tuple conjugate_changes(list probes, list steps, int n, double error, bint is_strict=*)
cpdef tuple bounded_gain(changes, slopes, double scale, double assumed, double error)
cpdef unsettled(list secants, Residuals residuals, double error)
