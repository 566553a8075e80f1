"""The solver that needs no factorization: coordinate ascent on the dual."""
