"""Interior-point phases: on the whole problem for a run that is slow, and on the violation alone."""
