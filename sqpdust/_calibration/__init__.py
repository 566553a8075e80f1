"""Measurements near a point in doubt: of noise, shape, units and curvature."""
