"""`curve_fit` as people call it, beside SciPy's at its defaults."""

import time
import tracemalloc
import warnings
import zlib
from functools import wraps

import numpy as np
from harness import geometric_mean, print_table
from numpy import exp, geomspace, linspace, log
from scipy import optimize

import sqpdust

DRAWS, NOISE = 8, 0.01
CLOSE, GROSS = 1e-3, 1e-2  # Shares of the least sum: within the first a fit is right, and beyond the second wrong.
FITS = {"SciPy": optimize.curve_fit, "Ours": sqpdust.curve_fit}
STARTS = {"No `p0`": None, "`p0` up to 10 times off": 10, "`p0` up to 10% off": 1.1}
# For each curve: its points, its formula, the parameters that carry the unit of y, and the others.
CURVES = {
    "line": (linspace(0, 10, 20), lambda x, a, b: a * x + b, [2, 5], []),
    "parabola by year": (linspace(1990, 2024, 35), lambda x, a, b, c: a * x**2 + b * x + c, [0.01, -40, 40010], []),
    "Hill": (geomspace(1e-10, 1e-6, 12), lambda c, a, half, n: a / (1 + (half / c) ** n), [1], [1e-8, 1.3]),
    "enzyme": (geomspace(1e-6, 1e-3, 12), lambda s, a, k: a * s / (k + s), [2], [4e-5]),
    "power": (geomspace(1e3, 1e7, 20), lambda x, a, c, b: a * x**b + c, [30, 1.5], [-0.25]),
    "decay": (linspace(0, 1e-4, 40), lambda t, a, c, tau: a * exp(-t / tau) + c, [0.8, 0.1], [2.5e-5]),
    "two decays": (linspace(0, 24, 40), lambda t, a, b, k, j: a * exp(-k * t) + b * exp(-j * t), [5, 1.2], [1.5, 0.1]),
    "stretched decay": (geomspace(0.1, 1e3, 30), lambda t, a, s, k: a * exp(-((t / s) ** k)), [3], [60, 0.6]),
    "logistic": (linspace(0, 90, 46), lambda t, a, m, k: a / (1 + exp(-k * (t - m))), [5], [45, 0.15]),
    "Gompertz": (linspace(0, 60, 40), lambda t, a, b, c: a * exp(-b * exp(-c * t)), [9], [6, 0.1]),
    "Weibull": (linspace(100, 5000, 30), lambda t, a, s, k: a * (1 - exp(-((t / s) ** k))), [1], [2000, 2.2]),
    "logarithm": (linspace(0, 1000, 30), lambda x, a, c, b: a * log(x + b) + c, [1.2, -3], [40]),
    "Lorentzian": (linspace(0, 50, 80), lambda x, a, c, m, w: c + a / (1 + ((x - m) / w) ** 2), [2, 0.2], [22, 3]),
    "spectral line": (linspace(640, 670, 60), lambda x, a, m, w: a * exp(-(((x - m) / w) ** 2) / 2), [1.5], [656, 2.5]),
    "diode": (linspace(0.4, 0.7, 25), lambda v, a, n: a * (exp(v / n / 0.02585) - 1), [2e-7], [1.7]),
    "low pass": (geomspace(100, 1e6, 30), lambda f, a, corner: a / np.hypot(1, f / corner), [5], [2e4]),
    "Arrhenius": (linspace(300, 360, 12), lambda t, a, energy: a * exp(-energy / (8.314 * t)), [1e9], [6e4]),
    "Lennard-Jones": (linspace(3.3, 8, 40), lambda r, a, s: 4 * a * ((s / r) ** 12 - (s / r) ** 6), [1], [3.4]),
    "sine": (linspace(0, 2, 80), lambda t, a, c, w, phase: a * np.sin(w * t + phase) + c, [2, 0.5], [14, 0.8]),
    "ringing": (linspace(0, 1e-3, 200), lambda t, a, tau, w: a * exp(-t / tau) * np.cos(w * t), [2], [4e-4, 6e4]),
}


def curve_fits():
    """160 noisy curves in the units of their data, with and without a guess, and one of a million points."""
    rows = []
    for label, spread in STARTS.items():
        tasks = [_task(name, number, spread) for name in CURVES for number in range(DRAWS)]
        theirs, ours = zip(*([_outcome(fit, *task) for fit in FITS.values()] for task in tasks), strict=True)
        both = [(own, other) for own, other in zip(ours, theirs, strict=True) if own["right"] and other["right"]]
        lost = sum(each["right"] for each in theirs) - len(both)
        ratios = [geometric_mean([own[key] / other[key] for own, other in both]) for key in ("calls", "seconds")]
        rows.append([label, _count(theirs), _count(ours), lost, *ratios])
    print_table("Right, with silent misses in brackets", ["", *FITS, "Only SciPy", "Calls", "Time"], rows)
    print_table("A million points", ["", "Seconds", "MB"], [[name, *_at_a_million(fit)] for name, fit in FITS.items()])


def _task(name, number, spread):
    """Every other one has y in a unit between 1e-12 and 1e9. The place of a peak is read off the plot."""
    (x, f, heights, others), random = CURVES[name], np.random.default_rng(zlib.crc32(f"{name}{number}".encode()))
    truth = np.append(np.multiply(heights, 10 ** random.uniform(*(-12, 9) if number % 2 else (0, 2))), others)
    y = f(x, *truth) + NOISE * np.ptp(f(x, *truth)) * random.normal(size=x.size)
    is_place = (truth > x.min()) & (truth < x.max()) & (np.ptp(x) < x.min())
    p0 = spread and truth * spread ** (np.where(is_place, 0.002, 1) * random.uniform(-1, 1, truth.size))
    return f, x, y, p0, _polished(f, x, y, truth)


def _polished(f, x, y, start):
    """The least sum that MINPACK finds from the start, in its units and with no tolerance."""
    unit, strict = np.where(start == 0, 1, start), {"ftol": 1e-13, "xtol": 1e-13, "max_nfev": 400}
    found = optimize.least_squares(
        lambda q: (f(x, *q * unit) - y) / y.std(), start / unit, "3-point", method="lm", x_scale="jac", **strict
    )
    return 2 * found.cost * y.var()


def _outcome(fit, f, x, y, p0, least):
    """A miss is wrong if nothing warns of it and it is no local minimum."""
    calls = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            p = fit(wraps(f)(lambda x, *p: calls.append(p) or f(x, *p)), x, y, p0)[0]
        except RuntimeError:
            return {"right": False, "wrong": False}
    if (total := np.sum((f(x, *p) - y) ** 2)) <= (1 + CLOSE) * least:
        return {"right": True, "wrong": False, "calls": len(calls), "seconds": _seconds(lambda: fit(f, x, y, p0))}
    is_silent = not any(each.category is optimize.OptimizeWarning for each in caught)
    return {
        "right": False,
        "wrong": is_silent and not (total < np.inf and _polished(f, x, y, p) >= (1 - GROSS) * total),
    }


def _seconds(run):
    times = []
    for _ in range(3):
        began = time.process_time()
        run()
        times.append(time.process_time() - began)
    return min(times)


def _count(outcomes):
    right, wrong = (sum(each[key] for each in outcomes) for key in ("right", "wrong"))
    return f"{right}" + f" ({wrong})" * bool(wrong)


def _at_a_million(fit):
    _, f, heights, others = CURVES["decay"]
    x, truth = linspace(0, 1e-4, 1_000_000), np.append(heights, others)
    y = f(x, *truth) + NOISE * np.random.default_rng(0).normal(size=x.size)
    seconds = _seconds(lambda: fit(f, x, y, 1.1 * truth))
    tracemalloc.start()
    fit(f, x, y, 1.1 * truth)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return round(seconds, 2), round(peak / 1e6)
