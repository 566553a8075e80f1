"""Models whose values come from a simulation at its usual tolerance, without derivatives.

The solver sees the rough model. It is judged on the same model computed precisely, and is allowed three times the
largest difference between the two near the answer.
"""

import functools
import itertools
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import habits
import numpy as np
from harness import calls_ratio, count_right, print_table
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.stats import norm

import sqpdust

DRAWS, LEAST, GROSS = 12, 1e-5, 30
SOLVERS = {"COBYQA": "COBYQA", "SLSQP": "SLSQP", "dust": sqpdust.dust, "fonco": sqpdust.fonco}


@dataclass
class Model:
    """`run(x, precise)` gives f, then the equalities, then the inequalities (>= 0), all of sizes near 1."""

    run: Callable
    x0: np.ndarray
    bounds: list
    equalities: int = 0
    answer: np.ndarray | None = None


def integrate(rate_of_change, times, start, precise):
    """At `solve_ivp`'s defaults, or precisely and from each time to the next, since a control may jump there."""
    if not precise:
        return solve_ivp(rate_of_change, times[[0, -1]], start, t_eval=times).y

    def inside(t, y, begin, end):
        return rate_of_change(np.clip(t, begin + 1e-12, end - 1e-12), y)

    states = [start]
    for span in itertools.pairwise(times):
        states.append(solve_ivp(inside, span, states[-1], "DOP853", args=span, rtol=1e-10, atol=1e-12).y[:, -1])
    return np.transpose(states)


def kinetics(random):
    """Four rates fitted to measurements, with a known limit on an equilibrium."""
    rates, times = random.uniform(0.3, 2, 4), np.linspace(0, 6, 9)

    def amounts(k, precise):
        def rate_of_change(t, y):
            first, second = k[0] * y[0] - k[1] * y[1], k[2] * y[1] ** 2
            return [-first, first - second, second - k[3] * y[2] / 4]

        return integrate(rate_of_change, times, [1.0, 0.0, 0.0], precise)

    seen = amounts(rates, True) + 0.01 * random.normal(size=(3, times.size))
    ratio = rates[0] / rates[1] * random.uniform(0.8, 1.2)
    return Model(
        lambda k, precise: [10 * np.sum((amounts(k, precise) - seen) ** 2), ratio * k[1] - k[0]],
        np.ones(4),
        [(0.01, 10)] * 4,
    )


def epidemic(random):
    """The cheapest restrictions, constant over each period, that keep infections under a cap."""
    n, spread, cap = int(random.integers(4, 7)), random.uniform(2, 3), random.uniform(0.08, 0.14)
    times = np.linspace(0, 9, 2 * n + 1)

    def run(u, precise):
        def rate_of_change(t, y):
            new = spread * (1 - u[min(int(t / 9 * n), n - 1)]) * y[0] * y[1]
            return [-new, new - y[1]]

        healthy, ill = integrate(rate_of_change, times, [0.98, 0.02], precise)
        return [4 * np.mean(u**2) + 1 - healthy[-1], *(1 - ill[1:] / cap)]

    return Model(run, np.full(n, 0.4), [(0, 0.9)] * n)


def shooting(random):
    """A pendulum brought to rest at an angle, by a torque that is interpolated between its values."""
    n, goal = int(random.integers(5, 9)), random.uniform(0.5, 1.3)
    times = np.linspace(0, random.uniform(2, 4), n)

    def run(u, precise):
        angle, speed, cost = integrate(
            lambda t, y: [y[1], (torque := np.interp(t, times, u)) - np.sin(y[0]) - 0.1 * y[1], torque**2],
            times,
            [0.0] * 3,
            precise,
        )[:, -1]
        return [cost, angle - goal, speed]

    return Model(run, np.full(n, 0.1), [(-2, 2)] * n, equalities=2)


def sampled(random):
    """A stock of each good against 2,000 fixed draws of its demand, under a budget: thousands of small kinks."""
    n = int(random.integers(3, 9))
    mean, margin, cost = random.uniform(0.5, 1.5, n), random.uniform(1.5, 3, n), random.uniform(0.6, 1, n)
    demand = mean * (1 + 0.3 * norm.ppf((random.permuted(np.tile(np.arange(2000), (n, 1)), axis=1).T + 0.5) / 2000))

    def run(x, precise):
        z = (x - mean) / (0.3 * mean)
        sold = x - 0.3 * mean * (z * norm.cdf(z) + norm.pdf(z)) if precise else np.minimum(x, demand).mean(axis=0)
        return [cost @ x - margin @ sold, 0.9 * cost @ mean - cost @ x]

    return Model(run, np.full(n, 0.3), [(0, 3)] * n)


def spoiled(random, spoil, *changes):
    """An everyday model, whose answer is known, with `spoil(x, values)` for its values."""
    task = habits.draw(random, habits.SHAPES[random.integers(len(habits.SHAPES))])
    for habit in changes:
        task = habit(task, random)
    constraints = sorted(task.constraints, key=lambda each: each.kind)

    def run(x, precise):
        values = np.array([each.value(x) for each in (task.objective, *constraints)])
        return values if precise else spoil(x, values)

    return Model(
        run,
        task.x0,
        list(zip(task.lower, task.upper, strict=True)),
        sum(each.kind == "eq" for each in constraints),
        task.answer,
    )


def hashed(key, size):
    return np.random.default_rng(zlib.crc32(key.tobytes())).uniform(-1, 1, size)


def recycle(random):
    """Each value is the limit of an inner iteration, which stops at a tolerance."""
    tolerance, rate = 10 ** random.uniform(-5, -3), random.uniform(0.2, 0.7)

    def spoil(x, values):
        guess, change = np.full(values.size, 3.0), np.inf
        while change > tolerance:
            step = (1 - rate) * (values - guess)
            guess, change = guess + step, abs(step).max()
        return guess

    return spoiled(random, spoil)


def remeshed(random):
    """A mesh that changes with x leaves an error that is smooth within cells, and jumps between them."""
    size, cell = 10 ** random.uniform(-5, -3), 10 ** random.uniform(-3, -1)

    def spoil(x, values):
        place = x.sum() / cell
        offset, slope = hashed(np.floor([place]), (2, values.size))
        return values + size * (offset + slope * (place % 1))

    return spoiled(random, spoil)


def from_a_file(random):
    """Another program prints three to five decimals."""
    decimals = random.integers(3, 6)
    return spoiled(random, lambda x, values: np.round(values, decimals))


def monte_carlo(random):
    """The objective draws new random numbers in each run."""
    size, draws = 10 ** random.uniform(-5, -3), np.random.default_rng(random.integers(2**31))
    return spoiled(random, lambda x, values: values + size * draws.normal() * (np.arange(values.size) == 0))


def noisy_kinks(random):
    """`abs` in a model that carries an inner solver's error."""
    size, habit = 10 ** random.uniform(-8, -4), habits.KINKS[random.integers(3)]
    return spoiled(random, lambda x, values: values + size * hashed(x, values.size), habit)


FAMILIES = [kinetics, epidemic, shooting, sampled, recycle, remeshed, from_a_file, monte_carlo, noisy_kinks]


def solve(model, method, x0, precise=False, **given):
    """The result and the number of simulations. One of them gives all values at a point."""
    runs, last = [0], {}

    def values(x):
        if (key := x.tobytes()) not in last:
            runs[0] += 1
            last[key] = np.asarray(model.run(np.clip(x, *np.transpose(model.bounds)), precise), dtype=float)
            if len(last) > 4 * x.size:
                del last[next(iter(last))]
        return last[key]

    first, size = 1 + model.equalities, values(x0).size
    parts = {"eq": slice(1, first), "ineq": slice(first, size)}
    constraints = [
        {"type": kind, "fun": lambda x, part=part: values(x)[part]}
        for kind, part in parts.items()
        if part.start < part.stop
    ]
    result = minimize(lambda x: values(x)[0], x0, method=method, bounds=model.bounds, constraints=constraints, **given)
    return result, runs[0]


def misses(model, x):
    """The precise f, and each constraint's violation."""
    values = np.asarray(model.run(x, True), dtype=float)
    return np.concatenate(
        [values[:1], abs(values[1 : 1 + model.equalities]), np.maximum(-values[1 + model.equalities :], 0)]
    )


def make(family, number):
    return family(np.random.default_rng(zlib.crc32(f"{family.__name__}-{number}".encode())))


@functools.cache
def reference(family, number):
    """The least precise f, and how far the rough values are from the precise ones around the answer."""
    model = make(family, number)
    answer = model.answer
    if answer is None:
        answer = solve(model, "SLSQP", model.x0, True, tol=1e-11, options={"eps": 1e-6, "maxiter": 300})[0].x
    around = np.clip(answer + 0.01 * hashed(answer, (12, answer.size)), *np.transpose(model.bounds))
    errors = np.max([abs(np.subtract(model.run(x, False), model.run(x, True))) for x in around], axis=0)
    return misses(model, answer)[0], errors


def attempt(family, number, method):
    model, (least, errors) = make(family, number), reference(family, number)
    result, runs = solve(model, method, model.x0, options={"maxiter": 200} if method == "SLSQP" else {})
    found = misses(model, np.clip(result.x, *np.transpose(model.bounds)))
    found[0] -= least
    allowed = np.append(errors[0] + errors[1:].max(), np.full(errors.size - 1, errors[1:].max()))
    miss = float(np.nan_to_num(np.max(found / np.maximum(3 * allowed, LEAST)), nan=np.inf))
    is_infeasible = result.status == 4 if method == "SLSQP" else result.get("infeasible_stationary")
    wrong = bool(is_infeasible or (result.success and miss > GROSS))
    return {"right": bool(result.success and miss <= 1), "wrong": wrong, "miss": miss, "nfev": runs}


def simulations():
    """ODEs, inner iterations, meshes, files and random draws, beside COBYQA and SLSQP."""
    found = {
        family.__name__: [[attempt(family, k, method) for k in range(DRAWS)] for method in SOLVERS.values()]
        for family in FAMILIES
    }
    found["all"] = [[each for part in own for each in part] for own in zip(*found.values(), strict=True)]
    rows = [
        [name, *map(count_right, own), *(calls_ratio(ours, own[0]) for ours in own[2:])] for name, own in found.items()
    ]
    print_table("Right, with false claims in brackets, and runs to COBYQA's", ["", *SOLVERS, "dust", "fonco"], rows)
