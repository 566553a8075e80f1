"""How the papers make a dense Hessian positive definite. Both spoil fast convergence, so neither is a default."""

import numpy as np

from sqpdust._arrays import Dense

WORST_CONDITION = 1e6


def with_eigenvalue_floor(floor: float, H: Dense) -> Dense:
    """Small eigenvalues are raised, and I is mixed in to cap the condition number [dust, section 6.1]."""
    values, vectors = np.linalg.eigh(H)
    values = np.maximum(values, floor)
    if (excess := values[-1] - WORST_CONDITION * values[0]) > 0:
        share = (WORST_CONDITION - 1) / (excess + WORST_CONDITION - 1)
        values = share * values + excess / (excess + WORST_CONDITION - 1)
    modified: Dense = (vectors * values) @ vectors.T
    return modified


def with_shift(floor: float, H: Dense) -> Dense:
    """The least multiple of I is added that lifts every eigenvalue to the floor [steering, section 5]."""
    lowest = float(np.linalg.eigvalsh(H)[0])
    return H if lowest >= floor else H + (floor - lowest) * np.eye(len(H))
