"""Solvers for dense matrices: a dual active-set method, a simplex method and pivoted QR."""
