"""A pytest plugin that logs each call of SLSQP or trust-constr, and gives it to the method that SWAP names."""

import collections
import functools
import json
import os
import time

import numpy as np
import scipy.optimize

import sqpdust

SWAP = os.environ.get("SWAP")
original, seen = scipy.optimize.minimize, collections.Counter()


def log(**row):
    with open(os.environ.get("SWAP_LOG", os.devnull), "a") as file:
        print(json.dumps(row), file=file)


@functools.wraps(original)
def minimize(
    fun,
    x0,
    args=(),
    method=None,
    jac=None,
    hess=None,
    hessp=None,
    bounds=None,
    constraints=(),
    tol=None,
    callback=None,
    options=None,
):
    name = method.lower() if isinstance(method, str) else "slsqp" if method is None and constraints else None
    if name not in ("slsqp", "trust-constr"):
        return original(fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options)
    test = os.environ.get("PYTEST_CURRENT_TEST", "").split("/")[-1].removesuffix(" (call)")
    seen[test] += 1
    row = {"test": test, "call": seen[test], "n": int(np.size(x0)), "start": float(np.sum(x0)), "nfev": 0}

    def counted(x, *more):
        row["nfev"] += 1
        return fun(x, *more)

    method = getattr(sqpdust, SWAP) if SWAP else method
    began = time.process_time()
    result = original(counted, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options)
    log(
        **row,
        seconds=time.process_time() - began,
        success=bool(result.success),
        message=result.message,
        fun=float(np.ravel(result.fun)[0]),
    )
    return result


scipy.optimize.minimize = minimize


def pytest_runtest_logreport(report):
    if report.failed or (report.when == "call" and report.passed):
        log(test=report.nodeid.split("/")[-1], passed=report.passed)
