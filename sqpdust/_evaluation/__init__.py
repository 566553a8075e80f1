"""Every call of a user's function: their order, their limits, their precision, and differences."""
