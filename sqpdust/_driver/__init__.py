"""What every method shares around its loop: options, the outer loop, and the remedies for a stall."""
