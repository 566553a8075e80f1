"""The dual coordinate descent of [dust, section 5], for a dense or a low-rank H. It factors no Jacobian."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from sqpdust._arrays import Dense, LowRank, Matrix, Vector, with_entries
from sqpdust._subproblem.model import Goal, Model, State, Step, evaluated
from sqpdust._subproblem.sweeps import sweep
from sqpdust._vectors import largest

MOST_SWEEPS = 100_000
PLAIN_SWEEPS, LONGEST_BATCH = 1000, 200
MOST_WORK, WORK_BETWEEN_CHECKS = 2e9, 2e7


class CoordinateSolver:
    """It starts from the multipliers of its last solve, one set for rho > 0 and one for the feasibility subproblem."""

    def __init__(self, n: int, m: int, check_limits: Callable[[], None]) -> None:
        self._check_limits = check_limits
        self._starts = {False: np.zeros(m + n), True: np.zeros(m + n)}
        self._J: Matrix = None

    def _load(self, J: Matrix) -> None:
        """The rows and then the bounds, which every change of rho shares."""
        n, self._J = J.shape[1], J
        if isinstance(J, np.ndarray):
            self._A: Matrix = np.concatenate([J, np.eye(n)])
            A: Matrix = sparse.csr_array(self._A)
        else:
            self._A = A = sparse.csr_array(sparse.vstack([J, sparse.identity(n)], format="csr"))
        self._rows = A.data, A.indices.astype(np.intc), A.indptr.astype(np.intc)
        self._squares = with_entries(A, A.data**2) @ np.ones(n)

    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        inverse = _inverse(model.H, shift)
        if inverse is None:
            return None
        diagonal, U, C = inverse
        n, m = model.g.size, model.c.size
        if model.J is not self._J:
            self._load(model.J)
        A, rows = self._A, self._rows
        loads = np.ascontiguousarray(A @ U)
        responses = loads @ C
        compliance = diagonal * self._squares + np.einsum("ij,ij->i", loads, responses)
        softness = np.append(np.zeros(m) if model.softness is None else model.softness, np.zeros(n))
        low, high = np.append(-model.c, model.lower), np.append(-model.c, model.upper)
        floor = np.append(model.floor, np.where(np.isfinite(model.lower), -np.inf, 0))
        ceiling = np.append(model.ceiling, np.where(np.isfinite(model.upper), np.inf, 0))
        u = np.clip(self._starts[model.rho == 0], floor, ceiling)
        v = model.rho * model.g + u @ A

        dual = compliance, softness, low, high, floor, ceiling
        nit, cost = 0, rows[0].size + loads.size
        while True:
            self._check_limits()
            count, before = int(max(min(nit / 2, LONGEST_BATCH, WORK_BETWEEN_CHECKS / cost), 1)), u.copy()
            moved = sweep(count, diagonal, rows, (loads, responses), dual, u, v, v @ U)
            nit += count
            v = model.rho * model.g + u @ A
            d = -diagonal * v - U @ (C @ (v @ U))
            if not np.isfinite(d).all():
                return None
            step = evaluated(model, np.clip(d, model.lower, model.upper), u[:m].copy(), _state(model, u), nit, shift)
            bound = v @ d / 2 - u @ (np.where(u > 0, high, np.where(u < 0, low, 0)) + softness * u / 2)
            step.gap = max(step.value(model.rho) - float(bound), 0.0)
            is_spent = moved <= 1e-13 * largest(d) or nit >= MOST_SWEEPS or nit * cost > MOST_WORK
            if is_spent or goal.is_met(step.value(model.rho), step.gap):
                self._starts[model.rho == 0] = u
                return step
            if nit > PLAIN_SWEEPS:
                # On a nearly singular dual the sweeps creep along a line, so go to its best point at once.
                least, most = np.where((u > 0) & (low < high), 0, floor), np.where((u < 0) & (low < high), 0, ceiling)
                creep = (u - before) * ((least < u) & (u < most) & ((u != 0) | (low == high)))
                slope = creep @ (A @ d - np.where(creep != 0, np.where(u > 0, high, low), 0) - softness * u)
                load = creep @ A
                curvature = diagonal * (load @ load) + (load @ U) @ C @ (load @ U) + creep @ (softness * creep)
                u = _along(u, creep, slope, curvature, least, most)
                v = model.rho * model.g + u @ A


def _along(u: Vector, move: Vector, slope: float, curvature: float, least: Vector, most: Vector) -> Vector:
    """The top of a parabola along the move, or the first limit before it."""
    moving = move != 0
    room = ((np.where(move > 0, most, least) - u)[moving] / move[moving]).min(initial=np.inf)
    t = min(room, slope / curvature if curvature > 0 else np.inf)
    return np.clip(u + t * move, least, most) if slope > 0 and t < np.inf else u


def _inverse(H: Dense | LowRank, shift: float) -> tuple[float, Dense, Dense] | None:
    """(a, U, C) such that a I + U C U' inverts H + shift I, or None if that is not positive definite."""
    try:
        if isinstance(H, LowRank):  # By the Woodbury formula.
            diagonal = H.diagonal + shift
            if not diagonal > 0:
                return None
            inner = np.diag(H.signs) * diagonal + H.vectors @ H.vectors.T
            return 1 / diagonal, H.vectors.T, -np.linalg.inv(inner) / diagonal
        identity = np.eye(H.shape[0])
        factor = np.linalg.cholesky(H + shift * identity)
    except np.linalg.LinAlgError:
        return None
    if not np.diag(factor).min() > 1e-6 * np.diag(factor).max():  # Sweeps would never converge.
        return None
    return 0.0, solve_triangular(factor, identity, lower=True).T, identity


def _state(model: Model, u: Vector) -> State:
    y, on_bounds = u[: model.c.size], u[model.c.size :]
    return np.append(np.sign(on_bounds), 1 * (y == model.ceiling) - (y == model.floor)).astype(np.int8)
