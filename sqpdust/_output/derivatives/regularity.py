"""Whether a solution has derivatives, and the factored system that gives them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from sqpdust._arrays import Mask, Vector, absolute, densified
from sqpdust._output.derivatives.dense_system import DenseSystem
from sqpdust._output.derivatives.face import LONGEST, ON_THE_LIMIT, Face, NoDerivativeError
from sqpdust._output.derivatives.sparse_system import SparseSystem, hessian_by_products, sparse_hessian
from sqpdust._output.record import record_of
from sqpdust._status import Status
from sqpdust._vectors import largest, scattered

System = DenseSystem | SparseSystem
MOST_DENSE = 2000  # Variables.
DOUBTFUL, MOST_RELEASES = 1e-3, 3  # A multiplier against the stiffness of its variables, and how many such are tried.


def require_smooth_success(result: Mapping[str, Any]) -> None:
    if not result["success"]:
        status = result["status"]
        raise NoDerivativeError(f"the run failed, with status {status.name if isinstance(status, Status) else status}")
    if (record_of(result) or {}).get("bending"):
        raise NoDerivativeError("x is on a kink")


def factored(face: Face, may_be_sparse: bool = True) -> System:
    if face.is_sparse and may_be_sparse:
        if (H := sparse_hessian(face)) is not None:
            return SparseSystem(face, H)
        if face.x.size > MOST_DENSE:
            return SparseSystem(face, hessian_by_products(face))
    return DenseSystem(face)


def loose_constraints(face: Face, system: System) -> list[str]:
    """The cause, if some limit neither binds nor stays clear of x, for all that the error in x lets us know."""
    step = system.newton_step()
    if not largest(step) <= LONGEST:
        raise NoDerivativeError("x is not a stationary point of this problem, or it is on a kink")
    below, above = face.room()
    distances = np.append(-face.c, np.minimum(below, above))
    doubts = ON_THE_LIMIT + 2 * np.abs(np.append(face.J @ step, step))
    is_active = np.append(face.active, ~face.free)
    loose = np.flatnonzero(~is_active & (distances <= doubts)).tolist()
    is_inequality = np.append(~face.is_equality, face.statement.lower < face.statement.upper)
    if (is_active & is_inequality).any() and not loose:
        loose = _hardly_binding(face, system, is_active & is_inequality, ON_THE_LIMIT + 2 * largest(step))
    names = ", ".join(map(face.label, loose[:MOST_RELEASES])) + " and others" * (len(loose) > MOST_RELEASES)
    return [f"{names} {'is' if len(loose) == 1 else 'are'} about to bind or to let go"] if loose else []


def _hardly_binding(face: Face, system: System, candidates: Mask, error: float) -> list[int]:
    """Those that x would leave by less than its error if they were dropped."""
    n, m = face.x.size, face.y.size
    y = face.y + system.solve(face.gradient, face.c)[1] if face.active.any() else face.y
    forces = np.append(y, -face.sides * (face.g + face.J.T @ y))
    # One product shows how stiff the variables are, which bounds the force that so short a move takes.
    inward = np.where(face.free, scattered(n), -face.sides * (1.5 + scattered(n)) / 2.5)
    stiffness = np.abs(face.product(inward * (face.statement.lower < face.statement.upper)))
    stiffness = np.append(absolute(face.J) @ stiffness, stiffness) + ON_THE_LIMIT * largest(face.g)
    ratios = np.where(candidates, forces / np.maximum(stiffness, 1e-100), np.inf)
    loose = []
    for i in np.argsort(ratios)[: min(np.count_nonzero(ratios <= DOUBTFUL), MOST_RELEASES)].tolist():
        held, offsets = np.zeros(n), np.zeros(m)
        if i < m:
            offsets[i] = 1.0
        else:
            held[i - m] = -face.sides[i - m]
            offsets = face.J @ held
        d: Vector = held + system.solve(face.product(held), offsets * face.active)[0]
        slack = densified(face.J @ d + offsets * (i < m))[face.active]
        # If the other constraints pin x, this one is redundant, and x stays.
        if largest(slack) <= DOUBTFUL and not forces[i] > error * (d @ face.product(d)) + face.gradient_noise:
            loose.append(i)
    return loose


def warn(subject: str, causes: list[str], stacklevel: int) -> None:
    if causes:
        warnings.warn(f"{subject}: {'; '.join(causes)}", OptimizeWarning, stacklevel + 1)
