"""The mildest restrictions that keep an epidemic under a cap. `solve_ivp` runs at its default tolerance."""

import functools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import sqpdust

WEEKS, CAP = np.arange(0.0, 13.0), 0.1
KNOTS = WEEKS[::3]


@functools.lru_cache(maxsize=20)  # One simulation serves the objective and the constraint.
def simulate(restrictions, rtol=1e-3):
    def rates(t, state):
        healthy, ill = state
        new = 2.5 * (1 - np.interp(t, KNOTS, restrictions)) * healthy * ill
        return [-new, new - ill]

    return solve_ivp(rates, WEEKS[[0, -1]], [0.98, 0.02], t_eval=WEEKS, rtol=rtol).y


def cost(restrictions):
    healthy, _ = simulate(tuple(restrictions))
    return 4 * np.mean(restrictions**2) + 1 - healthy[-1]


def under_the_cap(restrictions):
    _, ill = simulate(tuple(restrictions))
    return 1 - ill[1:] / CAP


result = minimize(
    cost,
    np.full(KNOTS.size, 0.4),
    method=sqpdust.dust,
    bounds=[(0, 0.9)] * KNOTS.size,
    constraints={"type": "ineq", "fun": under_the_cap},
)
print(result.message)
print(f"Restrictions {result.x.round(2)}, after {simulate.cache_info().misses} simulations")
_, ill = simulate(tuple(result.x), rtol=1e-9)
print(f"Cost {result.fun:.2f}. Simulated precisely, at most {ill.max():.0%} are ill")
