"""What a point is. Nothing here calls a function of the user."""
