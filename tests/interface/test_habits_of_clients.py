"""What programs that were written for SLSQP count on."""

import numpy as np
from checks import solved
from problems import ineq
from scipy.optimize import minimize, root, rosen, rosen_der

DISC = ineq(lambda x: 1 - x @ x)


def test_coarse_eps_gives_no_false_success(method):
    """With eps=0.1, central differences vanish at (1/3, 1/9), where the slope is -1.3. Fail, or go on."""
    result = minimize(rosen, [0, 0], method=method, constraints=DISC, options={"eps": 0.1})
    assert not result.success or result.fun < 0.05, f"FALSE SUCCESS, f is {result.fun:.3f} for 0.046"


def test_fun_is_a_numpy_scalar(method):
    """Clients of SLSQP call `.item()`, read `.shape` and index with `[()]`."""
    fun = minimize(rosen, [0, 0], method=method, constraints=DISC).fun
    assert isinstance(fun, np.float64), f"`fun` is a {type(fun).__name__}"
    assert fun.shape == () and fun.item() == fun[()]


def test_minimum_on_a_bound_with_a_zero_multiplier(method):
    """The counts equal the background, so the signal strength is 0. Here SLSQP returns the bound itself."""
    signal, background, control = 4.0, 10.0, 25.0

    def deviance(p):
        means, counts = np.array([p[0] * signal + p[1] * background, p[1] * control]), np.array([background, control])
        return 20 + 2 * np.sum(means - counts - counts * np.log(means / counts))

    result = minimize(deviance, [1, 1], method=method, bounds=[(0, 10), (1e-10, 10)])
    solved(result, [0, 1], tol=1e-3)
    assert result.x[0] <= 1e-10, f"the strength is {result.x[0]:.1e}"


def test_polishing_the_answer_is_cheap(method):
    """A fit that starts at its answer, with a gradient, takes SLSQP 1 call. Allow 3."""
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 5))
    y = random.poisson(np.exp(X.sum(axis=1) / 5))

    def score(b):
        return X.T @ (np.exp(X @ b) - y) / 200

    answer = root(score, np.zeros(5), tol=1e-14).x
    result = minimize(lambda b: np.mean(np.exp(X @ b) - y * (X @ b)), answer, jac=score, method=method)
    solved(result, answer)
    assert result.nfev <= 3, f"{result.nfev} calls"


def test_ctrl_c_keeps_the_best_point(method):
    """KeyboardInterrupt still propagates. Its `result` is the best so far, and serves as `warm_start`."""
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) >= 12:
            raise KeyboardInterrupt
        return rosen(x)

    problem = {"jac": rosen_der, "method": method, "constraints": ineq(lambda x: 4 - x @ x, jac=lambda x: -2 * x)}
    try:
        minimize(interrupted, [-1.2, 1], **problem)
    except KeyboardInterrupt as interrupt:
        best = getattr(interrupt, "result", None)
    else:
        raise AssertionError("KeyboardInterrupt was swallowed")
    assert best is not None, "the KeyboardInterrupt has no `result`"
    assert len(calls) == 12, "the objective was called after Ctrl-C"
    assert not best.success and best.fun < rosen([-1.2, 1]) and np.isclose(best.fun, rosen(best.x))
    solved(minimize(rosen, best.x, options={"warm_start": best}, **problem), [1, 1])


def test_a_coarse_eps_at_the_answer_costs_few_calls(method):
    """The slopes are then all truncation error, and must not set the unit of f for good."""
    t = np.linspace(-1, 1, 9)
    A = np.vander(t, 3)
    result = minimize(lambda p: np.sum((A @ (p - 1)) ** 2), np.ones(3), method=method, options={"eps": 0.01})
    solved(result, np.ones(3))
    assert result.nfev <= 65
