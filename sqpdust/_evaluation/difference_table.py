"""Differences of a table of values along a line, as in Moré and Wild, "Estimating Computational Noise"."""

import numpy as np

from sqpdust._arrays import Dense, Mask, Vector


def divided_differences(nodes: Vector, order: int) -> Dense:
    """The matrix that takes values at these nodes to estimates of their derivative of this order."""
    matrix = np.eye(nodes.size)
    for k in range(1, order + 1):
        matrix = k * np.diff(matrix, axis=0) / (nodes[k:] - nodes[:-k])[:, None]
    return matrix


def has_both_signs(columns: Dense, share: float) -> Mask:
    """For each column, whether the lesser of its extremes is more than this share of the greater, as with noise."""
    up, down = columns.max(axis=0), -columns.min(axis=0)
    both: Mask = np.minimum(up, down) > share * np.maximum(up, down)
    return both
