"""What second derivatives say of a solution: how sure it is, and how it moves with the problem."""
