"""Smooth problems with a known covariance, in any units, from starts of any size, and printed with few digits."""

from types import SimpleNamespace

import numpy as np
from problems import ineq
from scipy.linalg import null_space


def random_bowl(seed):
    """In its own units z, it is |A log(z / answer)|² / 2 - sin(t) load'z, where t is 0 at the parameter `p`."""
    random = np.random.default_rng(seed)
    n = random.integers(1, 5)
    A = np.geomspace(1, 3, n)[:, None] * np.linalg.qr(random.normal(size=(n, n)))[0]
    answer, load, normal = random.uniform(0.5, 2, n), random.normal(size=n), random.normal(size=n)
    units, f_unit, p_unit = 10.0 ** random.integers(-8, 9, n), *10.0 ** random.choice([-8, 0, 8], 2)
    p, y = p_unit * random.choice([0, 1, 1e4]), 0.5 * (n > 1 and seed % 3 == 0)  # The multiplier of a ball.
    digits = random.choice([17, 11])

    def model(q):
        tilt = y * normal - np.sin((q - p) / p_unit) * load
        logs = lambda x: A @ np.log(x / units / answer)  # noqa: E731
        given = {
            "fun": lambda x: float(f"{f_unit * (1 + logs(x) @ logs(x) / 2 + tilt @ (x / units - answer)):.{digits}g}"),
            "jac": (lambda x: f_unit * (logs(x) @ A / x + tilt / units)) if seed % 2 else None,
            "bounds": [(1e-30, None)] * n,
        }
        ball = ineq(lambda x: normal @ (x / units - answer) - np.sum((x / units - answer) ** 2) / 2)
        return given | ({"constraints": ball} if y else {})

    Z = null_space(normal[None]) if y else np.eye(n)
    covariance = Z @ np.linalg.solve(Z.T @ ((A / answer).T @ (A / answer) + y * np.eye(n)) @ Z, Z.T)
    x0 = units * answer * 10.0 ** random.uniform(-0.2, 0.2 if y else 3, n)
    return SimpleNamespace(
        model=model, p=p, x0=x0, units=units, f_unit=f_unit, p_unit=p_unit, load=load, covariance=covariance
    )
