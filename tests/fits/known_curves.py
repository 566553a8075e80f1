"""Curves with the values that make their data, and what a right fit to those data is."""

import numpy as np
from decays import decay
from scipy.optimize import least_squares


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def line(t, slope, level):
    return slope * t + level


def peak(t, height, centre, width):
    return height * np.exp(-(((t - centre) / width) ** 2) / 2)


def sigmoid(x, middle, slope):
    return 1 / (1 + np.exp(-slope * (x - middle)))


def rise(t, top, rate):
    return top * (1 - np.exp(-rate * t))


def wave(t, height, frequency, phase):
    return height * np.sin(frequency * t + phase)


def two_peaks(t, first, first_centre, first_width, second, second_centre, second_width):
    return peak(t, first, first_centre, first_width) + peak(t, second, second_centre, second_width)


def radiance(hertz, kelvin):
    return 1.4745e-50 * hertz**3 / (np.exp(4.7992e-11 * hertz / kelvin) - 1)


def hill(dose, top, half, power):
    return top / (1 + (half / dose) ** power)


# For each: the formula, its points and its parameters.
CURVES = {
    "nanoamperes": (line, np.linspace(0, 10, 20), [2e-9, 5e-9]),
    "microvolts": (decay, np.linspace(0, 8, 40), [3e-6, 0.7, 1.2e-6]),
    "small peak": (peak, np.linspace(0, 4, 30), [3e-7, 1.6, 0.6]),
    "spectral line": (peak, np.linspace(640, 670, 60), [4e9, 656, 2.5]),
    "sigmoid": (sigmoid, np.linspace(300, 1500, 13), [950, 0.008]),
    "black body": (radiance, np.geomspace(5e13, 1e15, 25), [5000]),
    "growth": (decay, np.arange(30.0, 66), [3, -0.1, -40]),
    "nanomoles": (hill, np.geomspace(1e-10, 1e-6, 12), [100, 1e-8, 1.3]),
    "wave": (wave, np.linspace(0, 100, 200), [2, 1.7, 1]),
    "parabola": (lambda t, a, b, c: a * t**2 + b * t + c, np.linspace(1990, 2024, 35), [0.01, -40, 40010]),
}


def data(f, x, truth, seed=0):
    """With errors of 1% of the curve's range."""
    clean = f(x, *truth)
    return clean + 0.01 * np.ptp(clean) * noise(clean.size, seed)


def reference(f, x, y, truth):
    """The least sum of squares and the standard errors, by MINPACK in the units of the values that made the data."""
    unit, tight = np.array(truth, float), {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
    found = least_squares(
        lambda q: (f(x, *q * unit) - y) / y.std(), unit / unit, "3-point", method="lm", x_scale="jac", **tight
    )
    errors = np.linalg.norm(np.linalg.pinv(found.jac), axis=1) * np.sqrt(2 * found.cost / (y.size - unit.size))
    return 2 * found.cost * y.var(), errors * np.abs(unit)


def is_right(fit, f, x, y, truth):
    """The sum of squares is the least to 0.1%, and the standard errors are right to 5%."""
    least, errors = reference(f, x, y, truth)
    assert np.sum((f(x, *fit[0]) - y) ** 2) <= 1.001 * least
    np.testing.assert_allclose(np.sqrt(fit[1].diagonal()), errors, rtol=0.05)
