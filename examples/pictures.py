"""Draw the pictures of the manual: `python examples/pictures.py docs/pictures`. It needs the extra `plot`."""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.optimize import LinearConstraint, rosen

import sqpdust

sys.path.append(str(Path(__file__).parent / "benchmarks"))  # For the problems of the performance profile.
import everyday
import habits


def convergence():
    """Every method on Rosenbrock's function in a disc."""
    comparison = sqpdust.compare(rosen, [0.0, 0.0], constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    sqpdust.plot(comparison, figure.subplots(2, 2, sharex=True))
    return figure


def fit():
    """A decay that is known to start at 3, with a band of two standard errors."""

    def decay(t, height, rate, floor):
        return height * np.exp(-rate * t) + floor

    t, fine = np.linspace(0.5, 4, 15), np.linspace(0, 4, 200)
    seen = decay(t, 2.5, 1.3, 0.5) + 0.1 * np.random.default_rng(1).normal(size=t.size)
    axes = Figure(figsize=(6.5, 3.5), layout="constrained").subplots()
    for label, constraints in {"free": (), "height + floor = 3": LinearConstraint([1, 0, 1], 3, 3)}.items():
        best, covariance = sqpdust.curve_fit(decay, t, seen, p0=[2, 1, 1], constraints=constraints)
        height, rate, _ = best
        jacobian = np.column_stack([np.exp(-rate * fine), -height * fine * np.exp(-rate * fine), np.ones(fine.size)])
        curve, errors = decay(fine, *best), np.sqrt(np.abs(np.sum(jacobian @ covariance * jacobian, axis=1)))
        axes.plot(fine, curve, label=label)
        axes.fill_between(fine, curve - 2 * errors, curve + 2 * errors, alpha=0.2)
    axes.plot(t, seen, "k.", label="data")
    axes.set(xlabel="t", ylabel="height × exp(−rate × t) + floor", xlim=(0, 4))
    axes.legend()
    return axes.figure


def profile(draws):
    """After Dolan and Moré: the share of problems that a method solves within a factor of the fewest calls."""
    tasks = [habits.make([habit], number) for habit in habits.SMOOTH for number in range(draws)]
    methods = {"SLSQP": "SLSQP", "dust": sqpdust.dust}
    figure, factors = Figure(figsize=(8, 3.3), layout="constrained"), np.geomspace(1, 16, 200)
    kinds = {"grad": "With gradients", "none": "Without derivatives"}
    for axes, (derivatives, title) in zip(figure.subplots(1, 2, sharey=True), kinds.items(), strict=True):
        outcomes = [[everyday.outcome(task, method, derivatives) for task in tasks] for method in methods.values()]
        calls = np.array([[each["nfev"] if each["right"] else np.inf for each in row] for row in outcomes])
        for name, ratios in zip(methods, calls / np.minimum(calls.min(axis=0), 1e100), strict=True):
            axes.plot(factors, (ratios <= factors[:, None]).mean(axis=1), label=name)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=title, xlabel="calls, as a multiple of the fewest", xlim=(1, 16), ylim=(0, 1.02))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(f"share of {len(tasks)} problems solved")
    axes.legend(loc="lower right")
    return figure


def save(figure, file):
    """With few colors, so that the file is small."""
    figure.savefig(file, dpi=100)
    with Image.open(file) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(file, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("draws", nargs="?", type=int, default=10, help="problems of each kind in the profile")
    given = parser.parse_args()
    for name, figure in {"convergence": convergence(), "fit": fit(), "profile": profile(given.draws)}.items():
        save(figure, given.folder / f"{name}.png")
