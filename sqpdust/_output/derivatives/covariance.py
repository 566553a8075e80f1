"""The option `hess_inv`."""

from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sqpdust._arrays import is_sparse
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.limits import LimitReachedError, Limits
from sqpdust._output.derivatives.dense_system import SINGULAR, DenseSystem
from sqpdust._output.derivatives.face import Face, NoDerivativeError
from sqpdust._output.derivatives.regularity import MOST_DENSE, factored, loose_constraints, require_smooth_success, warn
from sqpdust._output.record import record_of
from sqpdust._problem.statement import Statement

USERS_FRAME = 4  # Through `minimize`.


def add_hess_inv(result: Any, statement: Statement, settings: Settings, limits: Limits) -> None:
    """The calls that it takes count with those of the run, and under its limits."""
    n, face = result.x.size, None
    is_operator = is_sparse((record_of(result) or {}).get("J")) and (n > MOST_DENSE or _looks_sparse(statement))
    try:
        require_smooth_success(result)
        limits.check(1)
        face = Face(statement._replace(x0=result.x.copy()), settings, limits, result)
        face.linearize()
        system = factored(face, is_operator)
        if isinstance(system, DenseSystem):
            root = face.sizes[:, None] * system.root
            inverse = aslinearoperator(root @ root.T) if is_operator else root @ root.T
        else:
            inverse = system.inverse
        warn("`hess_inv` holds on one side only", loose_constraints(face, system), USERS_FRAME)
    except (NoDerivativeError, LimitReachedError) as error:
        cause = str(error) if isinstance(error, NoDerivativeError) else "`maxfev` or `maxtime` was reached"
        unknown = np.inf if cause.startswith(SINGULAR) else np.nan
        inverse = aslinearoperator(sparse.diags(np.full(n, unknown))) if is_operator else np.full((n, n), unknown)
        warn("There is no `hess_inv`", [cause], USERS_FRAME)
    except KeyboardInterrupt as interrupt:
        interrupt.result = result  # type: ignore[attr-defined]
        raise
    finally:
        if face:
            face.evaluator.close()
    if face:
        face.evaluator.finish(result.x)
    for count in ("nfev", "njev", "nhev"):
        result[count] = getattr(statement.objective, count)
        result[f"constr_{count}"][: len(statement.constraints)] = [
            getattr(each, count) for each in statement.constraints
        ]
    result.update(hess_inv=inverse, execution_time=perf_counter() - limits.began)


def _looks_sparse(statement: Statement) -> bool:
    """Whether the user gave any sparse matrix, pattern or operator. Who gave none expects an array."""
    functions = [
        statement.objective,
        getattr(statement.objective, "source", statement.objective),
        *statement.constraints,
    ]
    return any(each.has_given_sparse or each.sparsity is not None or each.hessp for each in functions)
