"""A wrong derivative is named in the message."""

import numpy as np
from problems import eq, ineq
from scipy.optimize import minimize

import sqpdust
from sqpdust import Status


def test_a_wrong_gradient_is_named(method):
    problem = {
        "x0": np.zeros(4),
        "jac": lambda x: 2 * (x - 1) * [1, 1, -3, 1],
        "constraints": eq(lambda x: x[0] - x[1]),
    }
    result = minimize(lambda x: np.sum((x - 1) ** 2), **problem, method=method)
    assert result.status == Status.STALLED
    assert result.message.startswith("`jac` looks wrong: its entry [2] ")


def test_a_wrong_jacobian_is_named(method):
    constraints = [
        ineq(lambda x: 9 - x[0]),
        eq(lambda x: [x[0] - 1, x[1] + x[2] - 1], jac=lambda x: [[1, 0, 0], [0, 1, -5]]),
    ]
    result = minimize(lambda x: np.sum((x - 2) ** 2), np.zeros(3), constraints=constraints, method=method)
    assert result.status == Status.STALLED
    assert "`jac` of constraints[1] looks wrong: its entry [1, 2] is -5 at x, but differences give 1." in result.message


def test_a_zero_jacobian_is_named_and_not_called_infeasible(method):
    circle = eq(lambda x: x @ x - 1, jac=np.zeros_like)
    result = method(np.sum, [2.0, 1.0], jac=np.ones_like, constraints=circle, bounds=[(2, 3), (1, 3)])
    assert result.status == sqpdust.Status.STALLED and "looks wrong" in result.message
