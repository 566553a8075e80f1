"""Sparsity or linearity that we detect is a guess. It costs few calls, and is confirmed before we report a result."""

import numpy as np
import pytest
from checks import solved
from problems import bowl, ineq
from scipy.optimize import minimize

from sqpdust._arrays import densified
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision
from sqpdust._problem.functions import Objective
from sqpdust._problem.statement import read_statement

N = 60


class Walk:
    """An evaluator, and the calls of its one constraint that each question costs."""

    def __init__(self, constraints, is_central=False):
        statement = read_statement(Objective(np.sum, (), None, None, None), np.zeros(N), None, ineq(constraints))
        self.evaluator = Evaluator(statement, Settings(), Limits(statement.objective))
        self.rest = np.ones(N), Precision(is_central=is_central), None

    def ask(self, question, x):
        sample, (constraints,) = self.evaluator.sample(x), self.evaluator.constraints
        before, answer = constraints.nfev, getattr(self.evaluator, question)(sample, *self.rest)
        self.calls = constraints.nfev - before
        return answer and densified(answer[1][0])


@pytest.fixture(params=[False, True], ids=["small", "large"])
def is_large(request):
    """The pattern of a large Jacobian is found before its entries."""
    return request.param


def repeated(constraint, is_large):
    """The constraint, or enough copies of it for a Jacobian of more than a million entries."""
    return (lambda x: np.resize(constraint(x), 1_000_000 // N + 1)) if is_large else constraint


@pytest.mark.parametrize("is_central", [False, True])
@pytest.mark.parametrize(
    "others", [lambda x: x[3:] ** 2, lambda x: x[3:], lambda x: x[3:].sum()], ids=["sparse", "both", "linear"]
)
def test_an_entry_beside_a_large_one_is_not_missed(others, is_central, is_large):
    walk = Walk(repeated(lambda x: np.append(1e8 * x[0] + max(x[1] - 5, 0), others(x)), is_large), is_central)
    first, second, third, last = np.outer([0, 1, 2, 6], np.arange(N) > 0).astype(float)
    for x in (first, second, third):
        walk.ask("derivatives", x)
    assert walk.evaluator.rests_on_a_guess and walk.calls < 10
    assert walk.ask("unguessed", third) is None and walk.calls >= N
    assert walk.ask("unguessed", third) is None and not walk.calls
    assert walk.ask("derivatives", last)[0, 1] == 0
    assert walk.ask("unguessed", last)[0, :3] == pytest.approx([1e8, 1, 0], rel=1e-6)
    assert walk.ask("unguessed", last) is None and not walk.calls
    assert walk.ask("derivatives", last + np.eye(N)[1])[0, 1] == pytest.approx(1)


def test_an_earlier_point_is_corrected_after_the_guess_was(is_large):
    walk = Walk(repeated(lambda x: np.append(1e8 * x[0] + max(x[1] - 5, 0), x[3:] ** 2), is_large))
    first, earlier, later = np.outer([0, 6, 7], np.arange(N) > 0).astype(float)
    for x in (first, earlier, later):
        walk.ask("derivatives", x)
    assert walk.ask("unguessed", later)[0, 1] == walk.ask("unguessed", earlier)[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("constraints", [lambda x: np.sin(x), lambda x: np.sin(x.cumsum())], ids=["sparse", "dense"])
def test_a_start_costs_little_more_than_its_differences_and_needs_no_confirmation(constraints, is_large):
    walk = Walk(repeated(constraints, is_large))
    walk.ask("derivatives", np.zeros(N))
    assert walk.calls <= (N + 32 if is_large else N)
    assert walk.ask("unguessed", np.zeros(N)) is None and not walk.calls


def test_false_alarms_cost_less_than_the_pattern_saves():
    walk, calls = Walk(lambda x: np.sin(x) + 1e-10 * np.sin(1e12 * x)), 0
    for step in range(32):
        walk.ask("derivatives", np.full(N, step / 10))
        calls += walk.calls
    assert calls < 8 * N


def test_a_check_that_meets_nan_has_checked_nothing():
    walk = Walk(lambda x: np.append(max(x[1] - 0.5, 0) + (x[0] if x[0] <= 1 else np.nan), x[2:] ** 2))
    walk.ask("derivatives", np.zeros(N))
    assert walk.ask("derivatives", np.ones(N))[0, :2] == pytest.approx([1, 1])


def test_the_functions_are_called_only_near_the_path(method):
    def constraints(temperatures):
        assert temperatures.max() < 300.01
        return np.log(temperatures / 290)

    solved(minimize(x0=np.full(N, 300.0), method=method, constraints=ineq(constraints), **bowl(280)), np.full(N, 290))


def caps(x):
    """x[2:] <= 1. Whatever x[1] has above 0.5 counts against the cap of x[2]."""
    return 1 - x[2:] - max(0, x[1] - 0.5) * np.eye(1, x.size - 2)[0]


def under_the_caps(first):
    return np.concatenate([[first, 0.75, 0.75], np.ones(127)])


def test_a_hidden_entry_after_a_false_alarm(method):
    constraints = ineq(lambda x: np.append(caps(x), x[3] * x[4]))
    solved(minimize(x0=np.zeros(130), method=method, constraints=constraints, **bowl(2)), under_the_caps(2))


def test_a_hidden_entry_beside_a_big_m(method):
    constraints = ineq(lambda x: caps(x) - 1e6 * x[0] * np.eye(1, 128)[0])
    given = bowl(np.append(0, np.full(129, 2))) | {"bounds": [(0, 1)] + [(None, None)] * 129}
    solved(minimize(x0=np.zeros(130), method=method, constraints=constraints, **given), under_the_caps(0))


def test_a_hidden_entry_that_is_the_way_to_feasibility(method):
    constraints = ineq(lambda x: np.append(max(0, x[1] - 0.5) + x[2] - 1 - 1e6 * x[0], 1 - x[3:]))
    given = bowl(np.append([0, 1], np.full(58, 2))) | {"bounds": [(0, 1), (0, 5), (0, 0.2)] + [(None, None)] * 57}
    solved(
        minimize(x0=np.zeros(N), method=method, constraints=constraints, **given), np.append([0, 1.3, 0.2], np.ones(57))
    )
