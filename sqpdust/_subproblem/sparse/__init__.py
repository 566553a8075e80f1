"""Solvers for sparse matrices: active-set and interior-point steps on a sparse LDL' factorization."""
