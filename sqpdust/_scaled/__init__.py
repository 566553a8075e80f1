"""The problem as the methods see it: scaled, with models of its curvature."""
