"""Sums of squares: the objective, its robust losses, and the damped Gauss-Newton model."""
