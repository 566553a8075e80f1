"""Random subproblems, and the NumPy version of what the kernels report about them."""

import numpy as np
from scipy import sparse

from sqpdust._arrays import Shape
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import Model, cold_state
from sqpdust._subproblem.shifts import Deficits
from sqpdust._subproblem.sparse.solver import SparseSolver

KINDS = ["regular", "rank-deficient", "contradictory", "degenerate"]


def random_model(seed, kind, rho=1.0):
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 12), random.integers(3, 14)
    B, J, c = random.normal(size=(n, n)), random.normal(size=(m, n)), random.normal(size=m)
    y_min = np.where(np.arange(m) < 3, -1.0, 0.0)
    if kind == "degenerate":  # Many constraints are active at d = 0, and ties abound.
        J, c = random.integers(-1, 2, (m, n)).astype(float), np.zeros(m)
    elif kind != "regular":
        J[1], J[2] = J[0], 0
        c[1], c[2] = (c[0] + 1, 0.5) if kind == "contradictory" else (c[0], 0)
    lower, upper = -random.choice([0, 0.3, 5], n), random.choice([0, 0.3, 5], n)
    return Model(rho, random.normal(size=n), B @ B.T / n + 0.3 * np.eye(n), c, J, y_min, np.ones(m), lower, upper)


def replace(model, **changes):
    other = model.with_constraints(model.c)
    for name, value in changes.items():
        setattr(other, name, value)
    return other


def as_sparse(model):
    return replace(model, H=None if model.H is None else sparse.csr_array(model.H), J=sparse.csr_array(model.J))


def shape_of(model, check_limits=lambda: None):
    return Shape(model.g.size, model.c.size, sparse.issparse(model.J), check_limits)


def interior_solver(model, **options):
    """The sparse solver without its first active-set iterations."""
    deficits = Deficits()
    return Convexifier(SparseSolver(model.g.size, model.c.size, lambda: None, deficits, 0, **options), deficits)


def cold(model):
    return cold_state(model.g.size, model.y_min, np.zeros(model.c.size))


def value_at(model, d):
    r = model.c + model.J @ d
    curvature = 0 if model.H is None else d @ (model.H @ d)
    return model.rho * model.g @ d + curvature / 2 + np.maximum(model.y_min * r, model.y_max * r).sum()


def lower_bound(model, d, y):
    """By weak duality for y, with the Lagrangian's tangent at d standing in for it over the box."""
    assert ((model.y_min <= y) & (y <= model.y_max)).all()
    assert ((model.lower <= d) & (d <= model.upper)).all()
    Hd = 0 * d if model.H is None else model.H @ d
    gradient = model.rho * model.g + Hd + model.J.T @ y
    return y @ model.c - d @ Hd / 2 + np.minimum(gradient * model.lower, gradient * model.upper).sum()
