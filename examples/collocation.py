"""Swing a pendulum up with the least effort: 10,002 variables, with the dynamics as a plain dict.

Only the objective's gradient is given. The pattern of the constraint's Jacobian is found from its first differences.
"""

import numpy as np
from scipy.optimize import minimize

import sqpdust


def pendulum(times):
    """`minimize`'s arguments. The unknowns are the angle, the speed and the torque at each time."""
    h = 10 / (times - 1)
    weights = np.append(np.zeros(2 * times), np.full(times, h))

    def defects(z):
        angle, speed, torque = z.reshape(3, times)
        rates = np.array([speed, torque - np.sin(angle) - speed / 10])
        gaps = np.diff([angle, speed]) - h / 2 * (rates[:, 1:] + rates[:, :-1])
        return np.append(gaps, [angle[0], speed[0], angle[-1] - np.pi, speed[-1]])

    return {
        "fun": lambda z: weights @ z**2,
        "x0": np.append(np.linspace(0, np.pi, times), np.zeros(2 * times)),
        "jac": lambda z: 2 * weights * z,
        "constraints": {"type": "eq", "fun": defects},
    }


if __name__ == "__main__":
    result = minimize(**pendulum(3334), method=sqpdust.dust)
    print(result.message)
    print(f"Effort {result.fun:.4f} after {result.nit} iterations and {result.execution_time:.1f} s.")
    print(f"The dynamics were called {result.constr_nfev[0]} times for {result.x.size} variables.")
