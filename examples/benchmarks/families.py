"""The kinds of problem that the papers of fonco and steering are about."""

import casadi as ca
import numpy as np
from problem import Problem, model_of
from scipy.optimize import Bounds, minimize
from solvers import minimize_arguments


def _minimax(n, residuals, x0):
    def describe(z):
        r = residuals(z[:n])
        return z[n], [], [r - z[n], -r - z[n]]

    return model_of(n + 1, describe, np.append(x0, 0))


def _polynomial(coefficients, t):
    return ca.DM(np.polynomial.chebyshev.chebvander(t, coefficients.numel() - 1)) @ coefficients


def minimax_fits():
    """Least largest errors. As many constraints are active as there are unknowns, so the solution is a vertex."""
    t = np.linspace(-1, 1, 80)
    for values in (np.exp(2 * t), np.sqrt(1.1 + t), np.arctan(3 * t + 1), np.log(1.2 + t)):
        for k in (2, 3):
            yield _minimax(
                2 * k + 1,
                lambda x, k=k, values=values: _polynomial(x[k:], t) / _polynomial(ca.vertcat(1, x[:k]), t) - values,
                np.zeros(2 * k + 1),
            )
    for seed, n in enumerate((5, 10, 20, 40, 60, 80) * 2):
        random = np.random.default_rng(seed)
        A, b = random.normal(size=(3 * n, n)) / n**0.5, random.normal(size=3 * n) / 10
        b += A @ random.uniform(-2, 2, n)
        yield _minimax(n, lambda x, A=A, b=b: ca.DM(A) @ (x + ca.sin(x) / 2) - b, np.zeros(n))


def _lens(seed):
    """The most profit where three ellipsoids overlap."""
    random, n = np.random.default_rng(seed), 6
    shapes, centres = np.eye(n) + 0.4 * random.normal(size=(3, n, n)), 0.6 * random.normal(size=(3, n))
    profit = random.uniform(1, 2, n)

    def describe(x):
        return -ca.dot(profit, x), [], [ca.sumsqr(ca.DM(A) @ (x - c)) - 6 for A, c in zip(shapes, centres, strict=True)]

    return Problem(model_of(n, describe, 0, -9, 9), hessians=True)


def infeasible_nodes(solver, seeds=range(8)):
    """The results on those of some trees of branch and bound. Each node starts warm from its parent."""
    for seed in seeds:
        problem, best = _lens(seed), np.inf
        nodes = [(problem.xl, problem.xu, None)]
        while nodes:
            lower, upper, parent = nodes.pop()
            node = {"x0": parent.x if parent else problem.x0, "bounds": Bounds(lower, upper)}
            result = minimize(**minimize_arguments(solver, problem, "hess", warm_start=parent) | node)
            fractions = np.abs(result.x - result.x.round())
            if not result.success:
                yield result
            elif fractions.max() < 1e-5:
                best = min(best, result.fun)
            elif result.fun < best:
                is_split = np.arange(problem.n) == fractions.argmax()
                nodes.append((lower, np.where(is_split, np.floor(result.x), upper), result))
                nodes.append((np.where(is_split, np.ceil(result.x), lower), upper, result))
