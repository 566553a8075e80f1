"""A pendulum is held upright in closed loop, with exact derivatives and a warm start for each sample."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import sqpdust

HORIZON, DT, MOST_TORQUE = 25, 0.1, 0.8
WEIGHTS = np.tile([0.1, 10, 1], HORIZON)  # Of each step's torque, and of the angle and the speed that it leads to.
BOUNDS = Bounds(*np.outer([-1, 1], np.tile([MOST_TORQUE, np.inf, np.inf], HORIZON)))
BEFORE = sparse.eye(HORIZON, k=-1)


def advance(torque, angle, speed):
    return np.array([angle + DT * speed, speed + DT * (np.sin(angle) + torque)])


def dynamics(state):
    def gaps(z):
        plan = z.reshape(-1, 3)
        return (plan[:, 1:] - advance(plan[:, 0], *np.vstack([state, plan[:-1, 1:]]).T).T).ravel()

    def jacobian(z):
        linear = sparse.kron(sparse.eye(HORIZON), [[0, 1, 0], [-DT, 0, 1]])
        linear -= sparse.kron(BEFORE, [[0, 1, DT], [0, 0, 1]])
        return linear - sparse.kron(BEFORE @ sparse.diags(DT * np.cos(z[1::3])), [[0, 0, 0], [0, 1, 0]])

    def hessian(z, v):
        return sparse.diags(np.kron(DT * np.sin(z[1::3]) * np.append(v[3::2], 0), [0, 1, 0]))

    return NonlinearConstraint(gaps, 0, 0, jac=jacobian, hess=hessian)


def closed_loop(method, **options):
    random, state, guess, results = np.random.default_rng(0), np.array([0.6, 0.0]), np.zeros(3 * HORIZON), [None]
    for _ in range(50):
        result = minimize(
            lambda z: WEIGHTS @ z**2 / 2,
            guess,
            jac=lambda z: WEIGHTS * z,
            hess=lambda _: sparse.diags(WEIGHTS),
            bounds=BOUNDS,
            constraints=dynamics(state),
            method=method,
            options={"warm_start": results[-1], **options},
        )
        plan = result.last_x
        state, guess = advance(plan[0], *state) + random.normal(0, 1e-3, 2), np.append(plan[3:], plan[-3:])
        results.append(result)
    assert np.abs(state).max() < 0.02
    return results[1:]


@pytest.mark.parametrize("solver", [sqpdust.dust, sqpdust.steering])
def test_no_sample_takes_a_burst_of_calls(solver):
    results = closed_loop(solver)
    assert all(each.success for each in results)
    assert max(each.nfev for each in results[1:]) <= 8


def test_one_iteration_for_each_sample_is_enough_to_steer():
    closed_loop(sqpdust.dust, maxiter=1)
