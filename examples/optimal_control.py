"""Bring a Van der Pol oscillator to rest with a limited force: 15,002 variables and 10,000 equalities.

The unknowns are the position and the speed at each time, and the force over each interval.
The trapezoidal rule ties them together. We give sparse first derivatives and no Hessians.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import sqpdust

STEPS, DURATION = 5000, 10.0
h = DURATION / STEPS
difference = sparse.diags([-1.0, 1.0], [0, 1], shape=(STEPS, STEPS + 1), format="csr")
trapezoid = abs(difference) * h / 2


def split(z):
    return np.split(z, [STEPS + 1, 2 * STEPS + 2])


def defects(z):
    position, speed, force = split(z)
    acceleration = (1 - position**2) * speed - position
    return np.concatenate(
        [difference @ position - trapezoid @ speed, difference @ speed - trapezoid @ acceleration - h * force]
    )


def defects_jacobian(z):
    position, speed, _ = split(z)
    by_position = trapezoid @ sparse.diags(2 * position * speed + 1)
    by_speed = difference - trapezoid @ sparse.diags(1 - position**2)
    return sparse.bmat([[difference, -trapezoid, None], [by_position, by_speed, -h * sparse.identity(STEPS)]], "csr")


lower, upper = np.full((2, 3 * STEPS + 2), [[-np.inf], [np.inf]])
for bounds, least_speed, force in ((lower, -0.4, -0.75), (upper, np.inf, 1.0)):
    position_bounds, speed_bounds, force_bounds = split(bounds)
    speed_bounds[:], force_bounds[:] = least_speed, force
    position_bounds[0], speed_bounds[0] = 1, 0  # The initial state.

result = minimize(
    lambda z: h * z @ z,
    np.zeros(lower.size),
    jac=lambda z: 2 * h * z,
    method=sqpdust.dust,
    bounds=Bounds(lower, upper),
    constraints=NonlinearConstraint(defects, 0, 0, jac=defects_jacobian),
)
position, speed, force = split(result.x)
print(result.message)
print(f"Cost {result.fun:.5f} after {result.nit} iterations and {result.execution_time:.1f} s.")
print(f"The speed is at its bound for {h * np.sum(speed <= -0.4):.2f} time units.")
