"""The problem as the methods see it: in units of its own, with models of its curvature."""
