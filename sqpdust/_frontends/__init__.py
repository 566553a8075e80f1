"""What Pyomo, CasADi and the command share: a model in numbers, its derivatives by CasADi, and one way to solve it."""
