"""The models that people bring: badly started, badly scaled, noisy, or with kinks."""

import time

import habits
import numpy as np
from harness import calls_ratio, count_right, in_child, print_table
from scipy.optimize import LinearConstraint, minimize

import sqpdust

DRAWS = 30
METHODS = ["SLSQP", sqpdust.dust, sqpdust.fonco, sqpdust.steering, sqpdust.ssqp, sqpdust.trlsep]
HEADINGS = ["", *(getattr(method, "__name__", method) for method in METHODS)]


def everyday():
    """Convex models with a known answer, in 15 smooth habits and 3 with kinks."""
    counts, calls = [], []
    for name, group in {"smooth": habits.SMOOTH, "kinks": habits.KINKS}.items():
        tasks = [habits.make([habit], number) for habit in group for number in range(DRAWS)]
        for derivatives in ("grad", "none"):
            label = f"{len(tasks)} {name}, {derivatives}"
            found = [[outcome(task, method, derivatives) for task in tasks] for method in METHODS]
            counts.append([label, *map(count_right, found)])
            calls.append([label, *(calls_ratio(own, found[0]) for own in found)])
    print_table("Right, with false claims in brackets", HEADINGS, counts)
    print_table("Calls of the objective", HEADINGS, calls)


def outcome(task, method, derivatives):
    if method != "SLSQP":
        return habits.attempt(task, method, derivatives)
    return in_child(lambda: habits.attempt(task, method, derivatives), 10) or {"right": False, "wrong": False}


def kinks():
    """The cost of `abs` on each of 10, 100 and 1,000 variables, and of the smooth rewrite."""
    print_table("With gradients", ["variables", "form", "outcome", "error in f", "calls", "seconds"], _kink_rows())


def _kink_rows():
    for n in (10, 100, 1000):
        for form, (problem, least) in _lasso(n).items():
            began = time.process_time()
            result = minimize(**problem, method=sqpdust.dust, options={"maxtime": 120})
            error = f"{abs(result.fun - least) / least:.0e}"
            yield n, form, result.status.name.lower(), error, result.nfev, time.process_time() - began


def _lasso(n):
    """A weighted distance plus the sum of |x|, which is 0 in about half the variables, under a slack budget."""
    random = np.random.default_rng(0)
    weights, target = random.uniform(0.5, 2, n), random.normal(size=n)
    best = np.sign(target) * np.maximum(np.abs(target) - 0.7 / weights, 0)
    least = weights @ (best - target) ** 2 / 2 + 0.7 * np.abs(best).sum()

    def split_gradient(z):
        gradient = weights * (z[:n] - z[n:] - target)
        return np.append(gradient, -gradient) + 0.7

    with_abs = {
        "fun": lambda x: weights @ (x - target) ** 2 / 2 + 0.7 * np.abs(x).sum(),
        "jac": lambda x: weights * (x - target) + 0.7 * np.sign(x),
        "x0": np.ones(n),
        "constraints": LinearConstraint(np.ones(n), ub=2 * n),
    }
    split = {
        "fun": lambda z: weights @ (z[:n] - z[n:] - target) ** 2 / 2 + 0.7 * z.sum(),
        "jac": split_gradient,
        "x0": np.repeat([1.0, 0.0], n),
        "bounds": [(0, None)],
        "constraints": LinearConstraint(np.repeat([1.0, -1.0], n), ub=2 * n),
    }
    return {"`abs`": (with_abs, least), "split": (split, least)}
