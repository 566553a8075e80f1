"""Shared assertions. `assert_kkt` and `assert_certificate` need constraint objects with Jacobians."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize

import sqpdust
from sqpdust._output.record import record_of


def _linearized(problem, x):
    """Each constraint, and then the bounds, as (values, Jacobian, lb, ub)."""
    for each in problem["constraints"]:
        yield (
            *((each.A @ x, each.A) if isinstance(each, LinearConstraint) else (each.fun(x), each.jac(x))),
            each.lb,
            each.ub,
        )
    if bounds := problem.get("bounds"):
        yield x, sparse.identity(x.size), bounds.lb, bounds.ub


def assert_kkt(problem, result, tolerance=1e-5):
    assert result.success, result.message
    gradient = problem["jac"](result.x)
    allowed = tolerance * max(1, np.abs(gradient).max())
    for (values, jacobian, lb, ub), v in zip(_linearized(problem, result.x), result.v, strict=True):
        assert np.abs(values - np.clip(values, lb, ub)).max() <= 1e-6
        assert np.abs(v * np.where(v > 0, ub - values, np.where(v < 0, values - lb, 0))).max() <= allowed
        gradient = gradient + jacobian.T @ v
    assert np.abs(gradient).max() <= allowed


def assert_certificate(problem, result):
    """The weighted gradients cancel, and only active or violated constraints and bounds have a weight."""
    assert result.infeasible_stationary, result.message
    assert not result.success
    gradient, weighted_violation = 0, 0
    for (values, jacobian, lb, ub), v in zip(_linearized(problem, result.x), result.v, strict=True):
        violations = v * np.where(v > 0, values - ub, np.where(v < 0, values - lb, 0))
        assert violations.min() >= -1e-4
        gradient, weighted_violation = gradient + jacobian.T @ v, weighted_violation + violations.sum()
    assert np.abs(gradient).max() <= 1e-4
    assert weighted_violation > 1e-3


def errors_by_iteration(problem, method, solution, **options):
    """The result, and each iterate's distance from the solution."""
    iterates = [np.asarray(problem["x0"], dtype=float)]
    result = minimize(**problem, method=method, callback=iterates.append, options=options)
    return result, np.linalg.norm(np.array(iterates) - solution, axis=1)


def error(found, wanted, scale=1.0):
    """Largest difference, relative to the wanted entry or to `scale`, whichever is larger."""
    found, wanted = np.asarray(found, dtype=float), np.asarray(wanted, dtype=float)
    assert found.shape == wanted.shape, f"shape {found.shape}, expected {wanted.shape}"
    return np.max(np.abs(found - wanted) / np.maximum(np.abs(wanted), scale))


def solved(result, x, fun=None, tol=1e-4, scale=1.0):
    """Success, with x right to `tol`; or, if `fun` is given, with f right to a relative 1e-6 and x close by."""
    assert result.success, f"no success: {result.message}"
    miss = error(result.x, x, scale)
    value_is_right = fun is not None and abs(result.fun - fun) <= 1e-6 * abs(fun)
    assert miss <= tol or (value_is_right and miss <= 5e-3), f"success claimed, but x is off by {miss:.1e}"


def verdict(result, miss, tol):
    """Success at a point that misses by at most `tol`. The message tells the kinds of failure apart."""
    assert not result.get("infeasible_stationary"), f"FALSE INFEASIBLE, off by {miss:.1e}"
    if result.success:
        assert miss <= tol, f"FALSE SUCCESS, off by {miss:.1e}, nit {result.nit}"
    else:
        where = "right point" if miss <= tol else f"off by {miss:.1e}"
        raise AssertionError(f"no success, {where}, status {result.status}, nfev {result.nfev}")


def at_point(result, x, tol=1e-3, scale=1.0):
    verdict(result, error(result.x, x, scale), tol)


def at_value(result, fun, violation=0.0, tol=1e-4, scale=0.0):
    verdict(result, max(abs(result.fun - fun) / max(abs(fun), scale), violation), tol)


def rules_applied(result):
    """The names of the checks and recoveries in the run's trace, in order."""
    return [rule for _, _, _, rule, _, _ in record_of(result)["trace"]]


def right_or_failed(result, miss, tol):
    """A failure passes. A success must miss by at most `tol`."""
    if result.success:
        verdict(result, miss, tol)


def as_cheap_as_slsqp(method, fun, x0, **problem):
    """Success, as good an f as SLSQP's, and at most three times its calls."""
    theirs, ours = (minimize(fun, x0, method=each, **problem) for each in ("SLSQP", method))
    assert ours.success, f"no success after {ours.nit} iterations, where SLSQP takes {theirs.nit}: {ours.message}"
    assert ours.fun <= theirs.fun + 1e-4 * abs(theirs.fun), f"f is {ours.fun}, and SLSQP's is {theirs.fun}"
    assert ours.nfev <= 3 * theirs.nfev, f"{ours.nfev} calls, where SLSQP makes {theirs.nfev}"


@contextmanager
def memory_limit(megabytes):
    """No more than this may be allocated at once."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


with_two_methods = pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco])  # For tests that take long.
