"""Where a method starts: the first point, its scaling and curvature model, restarts and warm starts."""
