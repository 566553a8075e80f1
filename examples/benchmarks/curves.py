"""Fits of everyday curves: as a plain sum, as a `SumOfSquares`, and by SciPy's `least_squares`."""

import time
import zlib
from functools import partial

import numpy as np
from harness import geometric_mean, in_child, print_table
from scipy.optimize import Bounds, least_squares, minimize

import sqpdust

DRAWS = 10
CLOSE, GROSS = 1e-4, 1e-2  # Shares of the least sum: within the first a run is right, and beyond the second wrong.
# For each curve: its points, its typical parameters, and its formula.
CURVES = {
    "two decays": (
        np.linspace(0, 10, 40),
        [5, 1.5, 2, 0.4, 0.3],
        lambda t, b: b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-b[3] * t) + b[4],
    ),
    "Arrhenius": (np.linspace(300, 360, 12), [1e9, 6e4], lambda t, b: b[0] * np.exp(-b[1] / (8.314 * t))),
    "Antoine": (np.linspace(280, 380, 15), [16, 3800, -46], lambda t, b: b[0] - b[1] / (t + b[2])),
    "dose and response": (
        np.logspace(-9, -4, 16),
        [5, 100, 3e-7, 1.2],
        lambda t, b: b[0] + (b[1] - b[0]) / (1 + (b[2] / t) ** b[3]),
    ),
    "power law": (np.logspace(6, 9, 20), [1.7, 400, 0.34], lambda t, b: b[0] + b[1] / t ** b[2]),
    "growth by year": (
        np.arange(1990.0, 2025),
        [8e6, 0.25, 2010],
        lambda t, b: b[0] / (1 + np.exp(-b[1] * (t - b[2]))),
    ),
    "two peaks": (
        np.linspace(0, 10, 80),
        [3, 4, 1, 2, 6, 1.2],
        lambda t, b: sum(b[i] / (1 + ((t - b[i + 1]) / b[i + 2]) ** 2) for i in (0, 3)),
    ),
    "rational": (
        np.linspace(0.1, 8, 30),
        [2, 5, 0.8, 0.3],
        lambda t, b: (b[0] + b[1] * t) / (1 + b[2] * t + b[3] * t**2),
    ),
}
METHODS = [sqpdust.dust, sqpdust.fonco, sqpdust.steering, sqpdust.ssqp, sqpdust.trlsep]
SOLVERS = {"`least_squares`": None, "SLSQP, plain": "SLSQP", "dust, plain": sqpdust.dust} | {
    each.__name__: each for each in METHODS
}


def fits():
    """80 noisy curves from rough guesses, free or with a bound that binds."""
    counts, calls, times = [], [], []
    for has_bound in (False, True):
        tasks = [Fit(name, number, has_bound) for name in CURVES for number in range(DRAWS)]
        for derivatives in ("grad", "none"):
            label = f"{len(tasks)} {'with a bound' if has_bound else 'free'}, {derivatives}"
            found = [[_outcome(task, name, derivatives == "grad") for task in tasks] for name in SOLVERS]
            counts.append([label, *map(_count, found)])
            calls.append([label, *(_ratio(own, found[0], "nfev") for own in found)])
            times.append([label, *(_ratio(own, found[0], "seconds") for own in found)])
    print_table("Right, with false claims in brackets", ["", *SOLVERS], counts)
    print_table("Calls of the curve", ["", *SOLVERS], calls)
    print_table("Processor time", ["", *SOLVERS], times)


class Fit:
    """With 0.01 to 1% of noise, from a guess that is up to twice off, or 0.3% for a date."""

    def __init__(self, name, number, has_bound):
        t, typical, formula = CURVES[name]
        random, self.curve = np.random.default_rng(zlib.crc32(f"{name}{number}".encode())), partial(formula, t)
        spread = np.where(np.isin(typical, t) & (np.abs(typical) > 1000), 0.004, 1.0)
        truth = typical * 1.1 ** (spread * random.uniform(-1, 1, len(typical)))
        clean = self.curve(truth)
        self.seen = clean + 10 ** random.uniform(-4, -2) * np.ptp(clean) * random.normal(size=t.size)
        x0 = truth * 2 ** (spread * random.uniform(-1, 1, truth.size))
        self.lower, self.upper = np.full((2, x0.size), [[-np.inf], [np.inf]])
        best = self.polished(truth)
        if has_bound:  # On the first parameter, between the guess and the best value.
            side, sign = (self.lower, 1) if x0[0] > best[0] else (self.upper, -1)
            side[0] = best[0] + sign * 0.01 * abs(best[0])
        self.x0, self.least = np.clip(x0, self.lower, self.upper), self.total(self.polished(best))

    def total(self, b):
        return np.sum((self.curve(b) - self.seen) ** 2)

    def slopes(self, b):
        return np.transpose([self.curve(b + 1e-40j * e).imag / 1e-40 for e in np.eye(b.size)])

    def polished(self, b, reach=np.inf):
        """Where `least_squares` goes from b with no tolerance, within this share of b."""
        box = np.maximum(self.lower, b - reach * abs(b) - 1e-300), np.minimum(self.upper, b + reach * abs(b) + 1e-300)
        strict = {"x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": None, "max_nfev": 3000}
        return least_squares(lambda b: self.curve(b) - self.seen, np.clip(b, *box), self.slopes, box, **strict).x

    def solve(self, name, has_jacobian):
        points, jac = set(), self.slopes if has_jacobian else None

        def residuals(b):
            points.add(b.tobytes())
            return self.curve(b) - self.seen

        given = {"method": SOLVERS[name], "bounds": Bounds(self.lower, self.upper), "options": {"maxiter": 1000}}
        if SOLVERS[name] is None:
            result = least_squares(residuals, self.x0, jac or "2-point", (self.lower, self.upper))
        elif name.endswith("plain"):
            gradient = jac and (lambda b: 2 * residuals(b) @ jac(b))
            result = minimize(lambda b: np.sum(residuals(b) ** 2), self.x0, jac=gradient, **given)
        else:
            result = minimize(sqpdust.SumOfSquares(residuals, jac), self.x0, **given)
        return result, len(points)


def _outcome(task, name, has_jacobian):
    def attempt():
        began, (result, calls) = time.process_time(), task.solve(name, has_jacobian)
        seconds, total = time.process_time() - began, task.total(result.x)
        is_right = bool(result.success and total <= (1 + CLOSE) * task.least)
        # Another local minimum is neither right nor wrong.
        is_wrong = result.success and not is_right and task.total(task.polished(result.x, 0.1)) < (1 - GROSS) * total
        return {"right": is_right, "wrong": bool(is_wrong), "nfev": calls, "seconds": seconds}

    if SOLVERS[name] != "SLSQP":  # That one may crash.
        return attempt()
    # A fresh process is slow at first.
    return in_child(lambda: attempt() and attempt(), 20) or {"right": False, "wrong": False}


def _count(outcomes):
    right, wrong = (sum(each[key] for each in outcomes) for key in ("right", "wrong"))
    return f"{right}" + f" ({wrong})" * bool(wrong)


def _ratio(outcomes, first, key):
    pairs = zip(outcomes, first, strict=True)
    return geometric_mean([own[key] / other[key] for own, other in pairs if own["right"] and other["right"]])
