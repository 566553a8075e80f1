"""Ways of making a model harder."""

import zlib
from dataclasses import replace

import casadi as ca
import numpy as np

INFEASIBLE = ("contradicted", "overambitious")


def transform(model, variant, name, best):
    """The model to solve, the model to judge by, and the factors from the first one's x to the second's."""
    random = np.random.default_rng(zlib.crc32(name.encode()))
    match variant:
        case "contradicted":
            model = contradicted(model)
        case "overambitious":
            model = overambitious(model, best)
        case "degenerate":
            return degenerate(model), model, 1.0
        case "rescaled":
            scaled, unit = rescaled(model, random)
            return scaled, model, unit
        case "far":
            model.x0 = model.x0 + 3 * np.maximum(1, abs(model.x0)) * random.uniform(-1, 1, model.x0.size)
    return model, model, 1.0


def with_constraints(model, constraints, lower, upper):
    c = ca.vertcat(model.c, constraints)
    return replace(model, c=c, cl=np.append(model.cl, lower), cu=np.append(model.cu, upper))


def contradicted(model):
    """Add x[0] <= 0 and x[0] >= 1, as Burke, Curtis, Wang and Wang do."""
    return with_constraints(model, ca.vertcat(model.x[0], model.x[0]), [-np.inf, 1], [0, np.inf])


def overambitious(model, best):
    """Demand an objective value well below the best one known: nonlinearly infeasible."""
    return with_constraints(model, model.f, -np.inf, best - 0.1 * max(1.0, abs(best)))


def degenerate(model):
    """Follow each constraint with one that it implies and that has the same gradient where active."""
    upper = np.isfinite(model.cu)
    signed_violation = (model.c - np.where(upper, model.cu, model.cl)) * np.where(upper, 1.0, -1.0)
    implied = signed_violation - signed_violation**2 / (1 + signed_violation**2) / 4
    return with_constraints(model, implied, np.where(model.cl == model.cu, 0, -np.inf), np.zeros(upper.size))


def rescaled(model, random):
    """The same problem in careless units, and the factors that take its x back."""
    unit = 10 ** random.uniform(-2, 2, model.x.numel())
    factors = 10 ** random.uniform(-2, 4, model.c.numel())
    f, c = ca.substitute([model.f, model.c], [model.x], [model.x * unit])
    scaled = replace(model, f=f * 10 ** random.uniform(-6, 6), c=c * factors if factors.size else c)
    scaled.cl, scaled.cu = model.cl * factors, model.cu * factors
    scaled.xl, scaled.xu, scaled.x0 = model.xl / unit, model.xu / unit, model.x0 / unit
    return scaled, unit
