"""AMPL's files, after Gay's "Writing .nl Files" and "Hooking Your Solver to AMPL". Pyomo's models come this way too."""
