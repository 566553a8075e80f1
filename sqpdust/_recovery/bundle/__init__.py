"""The steps of a run that has met a kink."""
