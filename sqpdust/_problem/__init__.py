"""What the user gave, read and checked once: the functions, the start, the bounds and the constraints."""
