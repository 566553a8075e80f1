"""Whether a solution has derivatives, and the factored system that gives them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from sqpdust._arrays import Mask, Vector, absolute, densified
from sqpdust._output.derivatives.dense_system import DenseSystem
from sqpdust._output.derivatives.lagrangian import USUAL_ERROR, LagrangianAtSolution, NoDerivativeError
from sqpdust._output.derivatives.sparse_system import SparseSystem, hessian_by_products, sparse_hessian
from sqpdust._output.record import record_of
from sqpdust._status import Status
from sqpdust._vectors import largest, scattered

System = DenseSystem | SparseSystem
MOST_DENSE = 2000  # Variables.
SMALL_MULTIPLIER, MOST_RELEASES = 1e-3, 3  # Against the curvature of its variables, and how many such are tried.
LONGEST_NEWTON_STEP = 3e-2  # From a stationary point.
NOISY_NEWTON_STEP = 10  # The same, times the square root of the relative noise.


def require_smooth_success(result: Mapping[str, Any]) -> None:
    if not result["success"]:
        status = result["status"]
        raise NoDerivativeError(f"the run failed, with status {status.name if isinstance(status, Status) else status}")
    if (record_of(result) or {}).get("bending"):
        raise NoDerivativeError("x is on a kink")


def factored(lagrangian: LagrangianAtSolution, may_be_sparse: bool = True) -> System:
    if lagrangian.is_sparse and may_be_sparse:
        if (H := sparse_hessian(lagrangian)) is not None:
            try:
                return SparseSystem(lagrangian, H)
            except NoDerivativeError:
                if lagrangian.has_hessians or (H := sparse_hessian(lagrangian, is_central=True)) is None:
                    raise
            return SparseSystem(lagrangian, H)
        if lagrangian.x.size > MOST_DENSE:
            return SparseSystem(lagrangian, hessian_by_products(lagrangian))
    return DenseSystem(lagrangian)


def weakly_active(lagrangian: LagrangianAtSolution, system: System) -> list[str]:
    """The cause, if the error in x leaves open whether some bound or inequality binds."""
    step = system.newton_step()
    if not largest(step) <= max(LONGEST_NEWTON_STEP, NOISY_NEWTON_STEP * lagrangian.relative_value_noise**0.5):
        raise NoDerivativeError("x is not a stationary point of this problem, or it is on a kink")
    below, above = lagrangian.room()
    distances = np.append(-lagrangian.c, np.minimum(below, above))
    errors = np.append(lagrangian.constraint_errors, lagrangian.x_errors)
    errors += 2 * np.abs(np.append(lagrangian.J @ step, step))
    is_active = np.append(lagrangian.active, ~lagrangian.free)
    weak = np.flatnonzero(~is_active & (distances <= errors)).tolist()
    is_inequality = np.append(~lagrangian.is_equality, lagrangian.statement.lower < lagrangian.statement.upper)
    if (is_active & is_inequality).any() and not weak:
        weak = _hardly_binding(lagrangian, system, is_active & is_inequality, USUAL_ERROR + 2 * largest(step))
    names = ", ".join(map(lagrangian.label, weak[:MOST_RELEASES])) + " and others" * (len(weak) > MOST_RELEASES)
    return [f"{names} {'is' if len(weak) == 1 else 'are'} about to bind or to let go"] if weak else []


def _hardly_binding(lagrangian: LagrangianAtSolution, system: System, candidates: Mask, error: float) -> list[int]:
    """Those that x would leave by less than its error if they were dropped."""
    n, m = lagrangian.x.size, lagrangian.y.size
    y = lagrangian.y + system.solve(lagrangian.gradient, lagrangian.c)[1] if lagrangian.active.any() else lagrangian.y
    forces = np.append(y, -lagrangian.sides * (lagrangian.g + lagrangian.J.T @ y))
    # One product shows the curvature of the variables, which bounds the force that so short a move takes.
    inward = np.where(lagrangian.free, scattered(n), -lagrangian.sides * (1.5 + scattered(n)) / 2.5)
    curvature = np.abs(lagrangian.product(inward * (lagrangian.statement.lower < lagrangian.statement.upper)))
    curvature = np.append(absolute(lagrangian.J) @ curvature, curvature) + USUAL_ERROR * largest(lagrangian.g)
    ratios = np.where(candidates, forces / np.maximum(curvature, 1e-100), np.inf)
    weak = []
    for i in np.argsort(ratios)[: min(np.count_nonzero(ratios <= SMALL_MULTIPLIER), MOST_RELEASES)].tolist():
        off_the_bound, offsets = np.zeros(n), np.zeros(m)
        if i < m:
            offsets[i] = 1.0
        else:
            off_the_bound[i - m] = -lagrangian.sides[i - m]
            offsets = lagrangian.J @ off_the_bound
        d: Vector = off_the_bound + system.solve(lagrangian.product(off_the_bound), offsets * lagrangian.active)[0]
        slack = densified(lagrangian.J @ d + offsets * (i < m))[lagrangian.active]
        # If the other constraints pin x, this one is redundant, and x stays.
        if largest(slack) > SMALL_MULTIPLIER:
            continue
        # Along d the other variables follow, so their errors do not enter the multiplier of a bound.
        force = forces[i] if i < m else lagrangian.gradient @ d
        if not force > error * (d @ lagrangian.product(d)) + lagrangian.gradient_noise:
            weak.append(i)
    return weak


def warn(subject: str, causes: list[str], stacklevel: int) -> None:
    if causes:
        warnings.warn(f"{subject}: {'; '.join(causes)}", OptimizeWarning, stacklevel + 1)
