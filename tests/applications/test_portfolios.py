"""Long-only portfolios from daily figures."""

import numpy as np
from checks import solved
from problems import eq
from scipy.optimize import minimize


def test_minimum_variance_with_tiny_variances(method):
    """Daily variances near 1e-6 give the minimum-variance weights, not the equal weights of the start."""
    volatility = 1e-3 * np.array([0.8, 1.0, 1.3, 1.7, 4.0])
    covariance = np.outer(volatility, volatility) * (0.25 + 0.75 * np.eye(5))
    result = minimize(
        lambda w: w @ covariance @ w,
        np.full(5, 0.2),
        method=method,
        bounds=[(0, 1)] * 5,
        constraints=eq(lambda w: w.sum() - 1),
    )
    best = np.append(np.linalg.solve(covariance[:4, :4], np.ones(4)), 0)
    best /= best.sum()
    solved(result, best, best @ covariance @ best)


def test_maximum_sharpe_ratio(method):
    """The long-only portfolio of best Sharpe ratio is found from daily figures, with the poor assets at zero."""
    volatility = np.array([0.010, 0.014, 0.018, 0.012, 0.022, 0.016])
    covariance = np.outer(volatility, volatility) * (0.3 + 0.7 * np.eye(6))
    best = np.array([0.4, 0.3, 0.2, 0.0, 0.1, 0.0])
    mean = 5 * covariance @ best - [0, 0, 0, 1e-4, 0, 2e-4]

    def cost(w):
        return -(mean @ w) / np.sqrt(w @ covariance @ w)

    result = minimize(
        cost, np.full(6, 1 / 6), method=method, bounds=[(0, 1)] * 6, constraints=eq(lambda w: w.sum() - 1)
    )
    solved(result, best, cost(best))
