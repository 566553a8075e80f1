"""The recipes of docs/recipes.md, with every method."""

import functools

import numpy as np
import pandas as pd
import pytest
import scipy
from problems import eq, ineq
from scipy.optimize import LinearConstraint, basinhopping, differential_evolution, dual_annealing, minimize, shgo

BOUNDS = [(-3, 3)] * 2
HALF_PLANE = ineq(lambda x: x[0] - x[1] - 1)
BEST = [1.0, 0.0]


def bumpy(x):
    return x @ x + (x[0] - 1) ** 2 * 9 + x[1] ** 2 - np.cos(2 * np.pi * x).sum() - 2 * x[1]


def test_basinhopping(method):
    local = {"method": method, "bounds": BOUNDS, "constraints": HALF_PLANE}
    assert basinhopping(bumpy, [2.5, -2], 30, stepsize=1, minimizer_kwargs=local, seed=0).x == pytest.approx(
        BEST, abs=1e-5
    )


def test_shgo(method):
    local = functools.partial(method, maxiter=200)
    local.lower = lambda: "_custom"
    result = shgo(
        bumpy, BOUNDS, constraints=HALF_PLANE, n=256, sampling_method="sobol", minimizer_kwargs={"method": local}
    )
    assert result.x == pytest.approx(BEST, abs=1e-5)
    assert not hasattr(method, "lower")  # lmfit would take it for a name, and run Nelder-Mead.


def test_dual_annealing(method):
    local = {"method": method, "bounds": BOUNDS}
    result = dual_annealing(lambda x: np.sum((x - [1, 5]) ** 2), BOUNDS, maxiter=5, minimizer_kwargs=local, seed=0)
    assert result.x == pytest.approx([1, 3], abs=1e-6)


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="`polish` takes no callable")
@pytest.mark.parametrize("direct", [False, True])
def test_differential_evolution(method, direct):
    polish = method if direct else functools.partial(minimize, method=method)
    constraints = LinearConstraint([[1, -1]], 1)
    result = differential_evolution(bumpy, BOUNDS, constraints=constraints, polish=polish, seed=0, tol=0.5)
    assert result.x == pytest.approx(BEST, abs=1e-5)


def test_pyportfolioopt(method):
    variances = np.array([1.0, 2, 4]) * 1e-6
    frontier = pytest.importorskip("pypfopt").EfficientFrontier(
        pd.Series([0.1, 0.2, 0.3]), pd.DataFrame(np.diag(variances))
    )
    weights = frontier.nonconvex_objective(lambda w, S: w @ S @ w, objective_args=(np.diag(variances),), solver=method)
    assert list(weights.values()) == pytest.approx([4 / 7, 2 / 7, 1 / 7], abs=1e-5)


def test_statsmodels(method):
    sm = pytest.importorskip("statsmodels.api")
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 2))
    counts = random.poisson(np.exp(X @ [0.5, 0.3]))

    def constrained(fun, x0, **given):
        return method(fun, x0, **given | {"constraints": eq(lambda b: b[0] - b[1])})

    fit = sm.Poisson(counts, X).fit(method="minimize", min_method=constrained, disp=False)
    assert fit.params == pytest.approx(sm.Poisson(counts, X.sum(axis=1)).fit(disp=False).params.repeat(2), abs=1e-5)
