"""Convex models with a known answer, written the ways that people write them.

As they are convex, a success elsewhere is false, and so is a claim that a feasible model is infeasible.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

ALLOWED, GROSS = 1e-5, 100


@dataclass
class Function:
    value: Callable
    gradient: Callable
    kind: str = "ineq"

    def times(self, factor):
        return Function(lambda x: factor * self.value(x), lambda x: factor * self.gradient(x), self.kind)

    def plus(self, other):
        return Function(
            lambda x: self.value(x) + other.value(x), lambda x: self.gradient(x) + other.gradient(x), self.kind
        )

    def altered(self, alter):
        """The same gradient, with the value `alter(x, value)`."""
        return Function(lambda x: alter(x, self.value(x)), self.gradient, self.kind)


def linear(a, through, kind="ineq"):
    return Function(lambda x: a @ (x - through), lambda x: a.copy(), kind)


@dataclass
class Task:
    """What the solver is given. It is judged on `model`, in whose units all sizes are near 1."""

    objective: Function
    constraints: list
    lower: np.ndarray
    upper: np.ndarray
    x0: np.ndarray
    answer: np.ndarray
    inside: np.ndarray  # Strictly within every inequality.
    model: "Task | None" = None
    to_model: Callable = lambda x: x
    allowed: float = ALLOWED
    feasible: bool = True
    tol: float | None = None
    is_simulation: bool = False

    def violation(self, x):
        values = [
            abs(constraint.value(x)) if constraint.kind == "eq" else -constraint.value(x)
            for constraint in self.constraints
        ]
        return max(0.0, *values, *(self.lower - x), *(x - self.upper))

    def mapped(self, change):
        return replace(
            self, objective=change(self.objective), constraints=[change(constraint) for constraint in self.constraints]
        )


# Shapes of the objective, each strictly convex for x > 0.


def variance(random, n):
    factors = random.normal(size=(n, 2))
    C = factors @ factors.T / 2 + np.diag(10 ** random.uniform(-1, 0.5, n))
    return Function(lambda x: x @ C @ x, lambda x: 2 * C @ x)


def entropy(random, n):
    prior = random.uniform(0.1, 1, n)
    return Function(lambda x: x @ np.log((x + 1e-12) / prior), lambda x: np.log((x + 1e-12) / prior) + x / (x + 1e-12))


def saturation(random, n):
    gain, half = random.uniform(1, 4, n), random.uniform(0.3, 1, n)
    return Function(lambda x: -gain @ (x / (x + half)), lambda x: -gain * half / (x + half) ** 2)


def soft_maximum(random, n):
    A = 2 * random.normal(size=(2 * n, n))
    return Function(lambda x: logsumexp(A @ x) + 0.1 * x @ x, lambda x: softmax(A @ x) @ A + 0.2 * x)


def counts(random, n):
    A, seen = random.random((3 * n, n)) ** 4 + 1e-3, random.uniform(0.2, 1, 3 * n)
    return Function(lambda x: np.sum(A @ x - seen * np.log(A @ x + 0.05)), lambda x: (1 - seen / (A @ x + 0.05)) @ A)


SHAPES = [variance, entropy, saturation, soft_maximum, counts]


def draw(random, shape):
    """A model whose objective is tilted until the optimality conditions hold at a point chosen first."""
    n = int(random.integers(3, 13))
    answer, inside = random.uniform(0.1, 0.9, (2, n))
    room = n - 2  # For active constraints.
    wanted_gradient, constraints = np.zeros(n), []
    if shape is not entropy and random.random() < 0.5:
        answer[0], wanted_gradient[0], room = 0.0, random.uniform(0.1, 1), room - 1
    inside *= answer.sum() / inside.sum()
    upper = np.full(n, 1.2 * max(1, inside.max()))
    if room and random.random() < 0.7:
        constraints.append(linear(np.ones(n), answer, "eq"))
        wanted_gradient, room = wanted_gradient + random.normal(), room - 1
    for index in range(random.integers(2, 5)):
        if index == 1:
            weights = random.uniform(0.5, 2, n) / np.sum((answer - inside) ** 2) ** 0.5
            radius = weights @ (answer - inside) ** 2
            constraint = Function(
                lambda x, w=weights, r=radius: r - w @ (x - inside) ** 2, lambda x, w=weights: 2 * w * (inside - x)
            )
        else:
            a = random.normal(size=n) / n**0.5
            constraint = linear(a * np.sign(a @ (inside - answer)), answer)
        if index < room and random.random() < 0.7:
            wanted_gradient = wanted_gradient + random.uniform(0.1, 1) * constraint.gradient(answer)
        else:
            slack = random.uniform(0.05, 0.5)
            constraint = constraint.altered(lambda x, value, slack=slack: value + slack)
        constraints.append(constraint)
    objective = shape(random, n)
    objective = objective.plus(linear(wanted_gradient - objective.gradient(answer), answer))
    return Task(objective, constraints, np.zeros(n), upper, random.uniform(0.05, 1, n), answer, inside)


# Habits that change the model. The answer stays where it is.


def distances(task, random):
    """The sum of |x - held|, with a third of the answer's entries on a kink, and a subgradient there."""
    n = task.answer.size
    on_kink = np.arange(n) % 3 == 1
    held = np.where(on_kink, task.answer, task.inside)
    total = Function(lambda x: np.abs(x - held).sum(), lambda x: np.sign(x - held))
    return total, np.where(on_kink, random.uniform(-0.7, 0.7, n), total.gradient(task.answer))


def abs_cost(task, random):
    """Costs of trading, or a lasso."""
    total, gradient = distances(task, random)
    extra = total.plus(linear(-gradient, task.answer)).times(random.uniform(0.05, 0.5))
    return replace(task, objective=task.objective.plus(extra), allowed=1e-4)


def abs_limit(task, random):
    """A limit on turnover."""
    total, gradient = distances(task, random)
    constraint = total.times(-1).altered(lambda x, value: value + total.value(task.answer))
    objective = task.objective.plus(linear(-random.uniform(0.05, 0.5) * gradient, task.answer))
    return replace(task, objective=objective, constraints=[*task.constraints, constraint], allowed=1e-4)


def min_of_constraints(task, random):
    """All inequalities folded into their least."""
    constraints = [constraint for constraint in task.constraints if constraint.kind == "ineq"]
    least = Function(
        lambda x: min(constraint.value(x) for constraint in constraints),
        lambda x: min(constraints, key=lambda r: r.value(x)).gradient(x),
    )
    return replace(
        task,
        constraints=[constraint for constraint in task.constraints if constraint.kind == "eq"] + [least],
        allowed=1e-4,
    )


def impossible(task, random):
    """A demand for a cost below the least."""
    demand = task.objective.value(task.answer) - 10 ** random.uniform(-1.5, 0)
    return replace(
        task, constraints=[*task.constraints, task.objective.times(-1).altered(lambda x, v: v + demand)], feasible=False
    )


# Habits that change how it is written down.


def plain(task, random):
    return task


def restart(task, random):
    """The start is an earlier answer."""
    x0 = task.answer + random.choice([0, 1e-10, 1e-7, 1e-4]) * random.normal(size=task.answer.size)
    return replace(task, x0=np.clip(x0, task.lower, task.upper))


def tiny_start(task, random):
    """Zeros are avoided with a tiny number, often the lower bound too, and there is no upper bound."""
    tiny = np.full(task.x0.size, 10 ** random.uniform(-14, -6))
    return replace(task, x0=tiny, lower=tiny * random.integers(2), upper=task.upper * np.inf)


def sentinel(task, random):
    """The objective is 1e10, or not a number, a little outside the inequalities."""
    margin, flag = 10 ** random.uniform(-3, -0.5), random.choice([1e6, 1e10, 1e30, np.inf, np.nan])
    constraints = [constraint for constraint in task.constraints if constraint.kind == "ineq"]
    objective = task.objective.altered(
        lambda x, v: flag if min(constraint.value(x) for constraint in constraints) < -margin else v
    )
    return replace(task, objective=objective, x0=task.inside)


def constant(task, random):
    """A fixed cost."""
    fixed = random.choice([-1, 1]) * 10 ** random.uniform(4, 8)
    return replace(task, objective=task.objective.altered(lambda x, value: value + fixed))


def priced_total(task, random):
    """A large price on a total that an equality fixes."""
    a = np.append(random.uniform(0.5, 1.5, task.x0.size - 1), 1.0)
    objective = task.objective.plus(linear(10 ** random.uniform(3, 6) * a, 0.0))
    return replace(task, objective=objective, constraints=[*task.constraints, linear(a, task.answer, "eq")])


def priced_slack(task, random):
    """One more variable softens the last constraint at a large price. Its sign is a constraint, not a bound."""
    last = np.eye(task.x0.size + 1)[-1]
    wide = task.mapped(
        lambda f: Function(lambda x: f.value(x[:-1]), lambda x: np.append(f.gradient(x[:-1]), 0), f.kind)
    )
    softened = (
        wide.constraints[-1].plus(linear(last, 0.0)) if wide.constraints[-1].kind == "ineq" else wide.constraints[-1]
    )
    return replace(
        task,
        objective=wide.objective.plus(linear(10 ** random.uniform(3, 7) * last, 0.0)),
        constraints=[*wide.constraints[:-1], softened, linear(last, 0.0)],
        x0=np.append(task.x0, 0),
        lower=np.append(task.lower, -np.inf),
        upper=np.append(task.upper, np.inf),
        to_model=lambda x: task.to_model(x[:-1]),
    )


def noisy(task, random):
    """Values carry the error of an inner solver."""
    size = 10 ** random.uniform(-11, -6)
    noise = task.mapped(lambda f: f.altered(lambda x, value: value + size * (zlib.crc32(x.tobytes()) / 2**31 - 1)))
    return replace(noise, allowed=max(task.allowed, 100 * size))


def single_precision(task, random):
    """The model runs in float32."""

    def rounded(call):
        return lambda x: np.float32(call(np.float32(x).astype(float)))

    return replace(task.mapped(lambda f: Function(rounded(f.value), rounded(f.gradient), f.kind)), allowed=1e-4)


def moved(task, origin, unit):
    """The same task in the variables origin + unit x."""

    def back(x):
        return np.clip((x - origin) / unit, task.lower, task.upper)

    new = task.mapped(lambda f: Function(lambda x: f.value(back(x)), lambda x: f.gradient(back(x)) / unit, f.kind))
    x0, lower, upper = (origin + unit * each for each in (task.x0, task.lower, task.upper))
    return replace(new, x0=x0, lower=lower, upper=upper, to_model=lambda x: task.to_model(back(x)))


def far_origin(task, random):
    """Dates and map coordinates: some variables lie far from zero, compared with their range."""
    n = task.x0.size
    return moved(task, np.where(random.random(n) < 0.6, np.round(10 ** random.uniform(3, 8)), 0), 1.0)


def si_units(task, random):
    """Every variable, every constraint and the objective has a unit of its own."""
    task = moved(task, 0.0, 10 ** random.uniform(-6, 6, task.x0.size))
    constraints = [constraint.times(10 ** random.uniform(-8, 6)) for constraint in task.constraints]
    return replace(task, objective=task.objective.times(10 ** random.uniform(-9, 9)), constraints=constraints)


def millions(task, random):
    """Sums of money, from a start of zeros or ones, with no upper bound."""
    unit = 10 ** random.uniform(4, 8)
    task = moved(replace(task, upper=task.upper * np.inf), 0.0, unit).mapped(lambda f: f.times(unit))
    return replace(task, x0=np.full(task.x0.size, float(random.integers(2))))


def loose_tol(task, random):
    """Large values with a `tol` to match: in SLSQP it is an absolute tolerance on them."""
    size = 10 ** random.uniform(3, 6)
    return replace(task.mapped(lambda f: f.times(size)), tol=1e-7 * size)


def simulation(task, random):
    """Only the objective runs the model. Constraints and derivatives read what its last run left, as in OpenMDAO."""
    return replace(task, is_simulation=True)


KINKS = [abs_cost, abs_limit, min_of_constraints]
CHANGES = [*KINKS, impossible]
SMOOTH = [
    plain,
    impossible,
    restart,
    tiny_start,
    sentinel,
    constant,
    priced_total,
    priced_slack,
    noisy,
    single_precision,
    far_origin,
    si_units,
    millions,
    loose_tol,
    simulation,
]


def make(habits, number, salt=""):
    random = np.random.default_rng(zlib.crc32(f"{number}{salt}".encode()))
    task = model = draw(random, SHAPES[number % len(SHAPES)])
    for habit in habits:
        task = habit(task, random)
        model = task if habit in CHANGES else model
    return replace(task, model=model)


def arguments(task, derivatives):
    """The arguments of `minimize`, and a list that gains an entry with each call of the objective."""
    calls = []

    def objective(x):
        calls.append(x.copy())
        return task.objective.value(x)

    def read(call):
        return (lambda x: call(calls[-1] if calls else task.x0)) if task.is_simulation else call

    exact = derivatives == "grad" or task.is_simulation
    constraints = [
        {"type": r.kind, "fun": read(r.value)} | ({"jac": read(r.gradient)} if exact else {}) for r in task.constraints
    ]
    given = {"fun": objective, "x0": task.x0.copy(), "jac": read(task.objective.gradient) if exact else None}
    return given | {
        "bounds": list(zip(task.lower, task.upper, strict=True)),
        "constraints": constraints,
        "tol": task.tol,
    }, calls


def attempt(task, method, derivatives):
    given, calls = arguments(task, derivatives)
    result = minimize(method=method, options={"maxiter": 1000}, **given)
    is_infeasible = result.status == 4 if method == "SLSQP" else result.get("infeasible_stationary")
    claim = "solved" if result.success else "infeasible" if is_infeasible else f"status {int(result.status)}"
    x, model = task.to_model(result.x), task.model
    error = abs(model.objective.value(x) - model.objective.value(model.answer))
    miss = np.nan_to_num(max(error, model.violation(x)), nan=np.inf) / task.allowed
    right = claim == "solved" and miss <= 1 if task.feasible else claim == "infeasible"
    wrong = claim == "infeasible" or (claim == "solved" and miss > GROSS) if task.feasible else claim == "solved"
    return {"claim": claim, "right": bool(right), "wrong": bool(wrong), "miss": float(miss), "nfev": len(calls)}
