"""Chemistry and mechanics in their own units. Each answer is known from a formula or a root finder."""

from itertools import product

import numpy as np
import pytest
from checks import at_point, error, right_or_failed, with_two_methods
from problems import BUDGET, eq, ineq
from scipy.optimize import brentq, minimize, root
from scipy.special import softmax


@with_two_methods
def test_isomers_with_signs_as_constraints(method):
    """Gibbs energy of six isomers, some very rare, with x >= 0 as constraints. Ten draws. A reported failure passes."""
    for seed in range(10):
        energy = np.random.default_rng(seed).uniform(0, 30, 6)
        result = minimize(
            lambda x, energy=energy: x @ (energy + np.log(x)),
            np.full(6, 1 / 6),
            method=method,
            constraints=[BUDGET, ineq(lambda x: x)],
        )
        right_or_failed(result, error(result.x, softmax(-energy)), 5e-2)


@pytest.mark.slow
@with_two_methods
def test_isomers_from_a_nearly_pure_feed(method):
    """The same energy from traces of 1e-9 or 1e-12, for three to five isomers. One run in five may report a failure."""
    successes = []
    for n, trace, seed in product((3, 4, 5), (1e-9, 1e-12), range(10)):
        energy = np.random.default_rng(seed).uniform(-2, 2, n)
        result = minimize(
            lambda x, energy=energy: x @ (energy + np.log(x)),
            [1.0] + [trace] * (n - 1),
            method=method,
            constraints=[BUDGET, ineq(lambda x: x)],
        )
        right_or_failed(result, error(result.x, softmax(-energy)), 5e-3)
        successes.append(result.success)
    assert np.mean(successes) >= 0.8, f"success in only {sum(successes)} of 60 runs"


def test_equilibrium_with_trace_species(method):
    """The Gibbs energy of H2, O2, H2O, OH, H and O, with a lower bound of 1e-20. Amounts are right to 1e-4."""
    atoms = np.array([[2, 0, 2, 1, 1, 0], [0, 2, 1, 1, 0, 1]])
    g, total = np.array([0, 0, -13.2, 1.3, 10.9, 12.4]), np.array([4.0, 1.5])

    def amounts(z):
        return np.exp(z[2] + z[:2] @ atoms - g)

    z = root(
        lambda z: np.append(np.log(atoms @ amounts(z) / total), np.log(amounts(z).sum()) - z[2]), [-0.7, -12, 0.7]
    ).x
    result = minimize(
        lambda n: n @ (g + np.log(n / n.sum())),
        np.full(6, 0.5),
        method=method,
        bounds=[(1e-20, None)] * 6,
        constraints=eq(lambda n: atoms @ n - total),
    )
    at_point(result, amounts(z), 1e-4)


def test_acid_in_water(method):
    """Mass action for a weak acid, in mol/l: products of 1.8e-5 and 1e-14. The ions are right to 1%."""

    def laws(c):
        H, OH, A, HA = c
        return [H * OH - 1e-14, H * A - 1.8e-5 * HA, A + HA - 0.01, H - A - OH]

    H = brentq(lambda H: H - 1.8e-7 / (1.8e-5 + H) - 1e-14 / H, 1e-7, 1, xtol=1e-18)
    best = np.array([H, 1e-14 / H, H - 1e-14 / H, 0.01 - H + 1e-14 / H])
    result = minimize(lambda c: 0.0, [1e-7, 1e-7, 1e-7, 0.01], method=method, bounds=[(0, 1)] * 4, constraints=eq(laws))
    at_point(result, best, 1e-2, best)


def test_truss_in_metres_and_pascals(method):
    """The lightest determinate truss within a stress of 250 MPa, with areas in square metres."""
    force, length = np.array([1e4, 5e4, 1.4e5, 2e2, 7e4]), np.array([1, 1, 1.4, 1, 1.4])
    result = minimize(
        lambda A: 7850 * length @ A,
        np.full(5, 1e-2),
        method=method,
        bounds=[(1e-8, None)] * 5,
        constraints=ineq(lambda A: 250e6 - force / A),
    )
    at_point(result, force / 250e6, 1e-2, force / 250e6)
