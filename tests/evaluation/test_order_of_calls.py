"""At each point we call the objective, then the constraints, then the derivatives. Programs for SLSQP rely on it."""

from itertools import pairwise

import numpy as np
import pytest
from checks import at_point, solved
from problems import eq, ineq
from scipy.optimize import minimize, rosen, rosen_der


@pytest.mark.parametrize("maxfev", [None, 9, 14])
@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("is_feasible", [False, True])
def test_the_order_of_calls(method, is_feasible, jac, maxfev):
    log = []

    def logged(name, function):
        return function and (lambda x: log.append((name, x.tobytes())) or function(x))

    constraints = [ineq(logged("c", lambda x: 1 - x @ x), jac=logged("jac", lambda x: -2 * x))]
    constraints += (
        [] if is_feasible else [ineq(logged("c", lambda x: x[0] - 2), jac=logged("jac", lambda x: [1.0, 0.0]))]
    )
    result = method(logged("fun", rosen), [0.3, -0.2], jac=logged("jac", jac), constraints=constraints, maxfev=maxfev)
    last = {}
    for name, x in log:
        last[name] = x
        assert last["fun"] == x and (name != "jac" or last["c"] == x)
    assert last["fun"] == result.x.tobytes()
    assert result.nfev == sum(name == "fun" for name, _ in log) <= (maxfev or np.inf)


class Simulation:
    """Only the objective runs the model. The others ignore x, and read what the last run left."""

    def objective(self, x):
        self.x = x.copy()
        return (x[0] - 3) ** 2 + x[0] * x[1] + (x[1] + 4) ** 2 - 3

    def gradient(self, _):
        return np.array([2 * (self.x[0] - 3) + self.x[1], self.x[0] + 2 * (self.x[1] + 4)])

    def gap(self, _):
        return self.x[0] - self.x[1]

    def solve(self, method, low, high):
        self.objective(np.array([50.0, 50.0]))
        constraints = [
            ineq(lambda x: self.gap(x) - low, jac=lambda _: [1.0, -1.0]),
            ineq(lambda x: high - self.gap(x), jac=lambda _: [-1.0, 1.0]),
        ]
        return minimize(
            self.objective, self.x, method=method, jac=self.gradient, bounds=[(-50, 50)] * 2, constraints=constraints
        )


def test_constraints_read_the_objectives_run(method):
    """At each x the objective is called before the constraints, as SLSQP does. OpenMDAO, dymos."""
    solved(Simulation().solve(method, 10, 11), [31 / 6, -35 / 6])


def test_constraints_read_what_the_objective_computed(method):
    """One simulation per point, run by the objective; the constraint and all derivatives only read its results."""
    state, target, x0 = {}, np.array([3.0, 4.0]), np.array([0.5, -0.5])

    def simulate(x):
        state.update(f=np.sum((x - target) ** 2), g=2 * (x - target), c=4 - x @ x, J=-2 * x)
        return state["f"]

    simulate(x0)
    result = minimize(
        simulate,
        x0,
        jac=lambda x: state["g"],
        method=method,
        constraints=ineq(lambda x: state["c"], jac=lambda x: state["J"]),
    )
    at_point(result, 2 * target / np.linalg.norm(target))


def test_jacobian_cached_by_the_constraint(method):
    """The constraint stores its Jacobian, and `jac` returns what was stored last."""
    state = {}

    def constraints(x):
        state["J"] = np.array([-2 * x, [-np.exp(x[0]), 1.0]])
        return np.array([2 - x @ x, x[1] - np.exp(x[0]) + 3])

    result = minimize(
        lambda x: np.sum((x - 3) ** 2),
        [-1.0, 0.2],
        method=method,
        constraints=ineq(constraints, jac=lambda x: state["J"]),
    )
    at_point(result, [1, 1])


def test_no_constraint_call_without_the_objective(method):
    """The probes around an infeasible point call the objective first too. OpenMDAO."""
    last, alone = [None], []

    def objective(x):
        last[0] = x.copy()
        return x[0] * (x[0] + x[1])

    def volume(x):
        alone.append(not np.array_equal(x, last[0]))
        return np.pi * x[0] ** 2 * x[1] - 1000

    objective(np.array([3.0, 3.0]))
    minimize(
        objective,
        [3, 3],
        method=method,
        jac=lambda x: np.array([2 * x[0] + x[1], x[0]]),
        bounds=[(0, 4), (0, 12)],
        constraints=ineq(volume, jac=lambda x: np.pi * x[0] * np.array([2 * x[1], x[0]])),
    )
    assert not any(alone), f"{sum(alone)} of {len(alone)} calls of the constraint were at an x new to the objective"


def test_last_call_is_at_the_answer(method):
    """A client that reads its model afterwards, and not `result.x`, finds the answer there. OpenMDAO."""
    calls = []

    def objective(x):
        calls.append(x.copy())
        return float(np.float32(rosen(x) + 1))

    result = minimize(
        objective,
        np.zeros(4),
        method=method,
        jac=lambda x: rosen_der(np.float32(x)).astype(float),
        constraints=ineq(lambda x: 2 - x @ x, jac=lambda x: -2 * x),
    )
    assert result.success, f"no success: {result.message}"
    assert np.array_equal(calls[-1], result.x), f"the last call was {np.abs(calls[-1] - result.x).max():.1e} from x"


def test_no_duplicate_evaluations(method):
    """A costly objective or constraint is never called twice running at the same point, and nfev is the true count."""
    calls = {"objective": [], "constraint": []}

    def logged(name, x, value):
        calls[name].append(tuple(x))
        return value

    result = minimize(
        lambda x: logged("objective", x, np.sum((x - [4, 3]) ** 2)),
        [0.5, 2.0],
        method=method,
        constraints=eq(lambda x: logged("constraint", x, x @ x - 4)),
    )
    solved(result, [1.6, 1.2], tol=1e-3)
    for name, points in calls.items():
        assert all(a != b for a, b in pairwise(points)), f"the {name} was called twice running at one point"
    assert result.nfev == len(calls["objective"]), "nfev is not the number of calls"
