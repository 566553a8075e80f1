"""Problems with known answers, as keyword arguments for `minimize`."""

import numpy as np
from scipy import signal, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

HS71_X = np.array([1.0, 4.7429996, 3.8211500, 1.3794083])
HS71_FUN = 17.0140173


def eq(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def ineq(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


BUDGET = eq(lambda w: w.sum() - 1)
DISC = ineq(lambda x: 1 - x @ x)
ON_DISC = [0.5**0.5] * 2  # The point of the disc that is nearest to (2, 2).
ROSEN_ON_DISC = [0.78641515, 0.61769831]


def hs71(derivatives=0):
    """Hock and Schittkowski's problem 71, with that many orders of derivatives."""

    def gradient(x):
        return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])

    def hessian(x):
        a, d, s = x[0], x[3], x[0] + x[:3].sum()
        return np.array([[2 * d, d, d, s], [d, 0, 0, a], [d, 0, 0, a], [s, a, a, 0]])

    def constraint_hessian(x, v):
        return v[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * v[1] * np.eye(4)

    of_constraints = dict(
        [("jac", lambda x: np.array([x.prod() / x, 2 * x])), ("hess", constraint_hessian)][:derivatives]
    )
    return {
        "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        "x0": np.array([1.0, 5.0, 5.0, 1.0]),
        "bounds": Bounds(1, 5),
        "constraints": [
            NonlinearConstraint(lambda x: np.array([x.prod(), x @ x]), [25, 40], [np.inf, 40], **of_constraints)
        ],
        **dict([("jac", gradient), ("hess", hessian)][:derivatives]),
    }


def valley():
    """Rosenbrock's function in a disc: it takes every method some twenty iterations."""
    return {"fun": rosen, "x0": [-1.2, 1.0], "jac": rosen_der, "constraints": [ineq(lambda x: 3 - x @ x)]}


def quadratic_constraints(Q, A, b, lb, ub):
    """Constraint i is x'Q[i]x/2 + A[i]x + b[i], with both derivatives."""
    Q, A = np.asarray(Q, dtype=float), np.asarray(A, dtype=float)
    return NonlinearConstraint(
        lambda x: (Q @ x / 2 + A) @ x + b, lb, ub, jac=lambda x: Q @ x + A, hess=lambda x, v: np.tensordot(v, Q, 1)
    )


def quadratic(H, g):
    H, g = np.asarray(H, dtype=float), np.asarray(g, dtype=float)
    return {"fun": lambda x: x @ H @ x / 2 + g @ x, "jac": lambda x: H @ x + g, "hess": lambda x: H}


def random_problem(seed, convex=True, feasible=True):
    """A quadratic in a box, under linear equalities, two-sided linear constraints and quadratic inequalities."""
    random = np.random.default_rng(seed)
    n = random.integers(3, 9)
    inside, B = random.uniform(-1, 1, n), random.normal(size=(4, n, n))
    Q = B @ B.transpose(0, 2, 1) / n + 0.1 * np.eye(n) if convex else (B + B.transpose(0, 2, 1)) / 2
    A, E = random.normal(size=(3, n)), random.normal(size=(3, n))
    ub = (Q[1:] @ inside / 2 + A) @ inside + random.uniform(0.1, 1, 3)
    room = np.array([0, 0.5, 0.5])
    constraints = [
        quadratic_constraints(Q[1:], A, 0.0, -np.inf, ub),
        LinearConstraint(E, E @ inside - room, E @ inside + room),
    ]
    if not feasible:  # A ball that misses the equality.
        centre = inside + 2 * E[0] / np.linalg.norm(E[0])
        constraints.append(quadratic_constraints([2 * np.eye(n)], [-2 * centre], centre @ centre, -np.inf, 1))
    objective = quadratic(Q[0], 3 * random.normal(size=n))
    return objective | {"x0": random.uniform(-3, 3, n), "bounds": Bounds(-2, 2), "constraints": constraints}


def chain(n, derivatives=2, most_input=0.9):
    """A sparse problem: follow a wave, under x[i + 1] = x[i] + (u[i] - x[i]^3) / 10 and bounds on x."""
    wave = np.append(np.sin(np.arange(n + 1) / 10), np.zeros(n))
    weights = np.append(np.ones(n + 1), np.full(n, 0.1))
    shift, inputs = sparse.eye(n, n + 1, 1) - sparse.eye(n, n + 1), -sparse.identity(n) / 10

    def constraints(z):
        return np.diff(z[: n + 1]) - (z[n + 1 :] - z[:n] ** 3) / 10

    def jacobian(z):
        return sparse.hstack([shift + sparse.diags(0.3 * z[:n] ** 2, shape=(n, n + 1)), inputs], format="csr")

    def hessian(z, v):
        return sparse.diags(np.append(0.6 * z[:n] * v, np.zeros(n + 1)))

    of_constraints = dict([("jac", jacobian), ("hess", hessian)][:derivatives])
    return {
        "fun": lambda z: weights @ (z - wave) ** 2 / 2,
        "x0": np.zeros(2 * n + 1),
        "jac": lambda z: weights * (z - wave),
        "hess": (lambda z: sparse.diags(weights)) if derivatives == 2 else None,
        "bounds": Bounds(
            np.append(np.full(n + 1, -0.5), np.full(n, -2)), np.append(np.full(n + 1, 0.6), np.full(n, most_input))
        ),
        "constraints": [
            NonlinearConstraint(constraints, 0, 0, finite_diff_jac_sparsity=jacobian(wave + 1), **of_constraints)
        ],
    }


def bowl(centre):
    return {"fun": lambda x: (x - centre) @ (x - centre), "jac": lambda x: 2 * (x - centre)}


def garch(seed):
    """The negative log-likelihood of an AR(3)-GARCH(1,1) model, its start, and its bounds and constraint."""
    series = np.random.default_rng(seed).normal(size=1003)
    y, X = series[3:], np.column_stack([np.ones(1000), *(series[3 - k : -k] for k in (1, 2, 3))])

    def loss(p):
        e = y - X @ p[:4]
        variance = signal.lfilter([1], [1, -p[6]], p[4] + p[5] * np.r_[1, e[:-1] ** 2], zi=[p[6]])[0]
        return 0.5 * np.sum(np.log(2 * np.pi * variance) + e * e / variance)

    feasible_set = {
        "bounds": [(None, None)] * 4 + [(1e-8, 10), (0, 1), (0, 1)],
        "constraints": ineq(lambda p: 1 - p[5] - p[6]),
    }
    return loss, np.r_[np.linalg.lstsq(X, y, rcond=None)[0], 0.1, 0.05, 0.85], feasible_set
