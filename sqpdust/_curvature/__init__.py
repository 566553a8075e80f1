"""Models of the Hessian of the Lagrangian: exact, quasi-Newton, partly known, or by differences."""
