"""The tests of optimality and of local infeasibility, and the evaluations that check them."""
