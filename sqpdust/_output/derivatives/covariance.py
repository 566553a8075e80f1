"""The option `hess_inv`."""

from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sqpdust._arrays import is_sparse
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.limits import LimitReachedError, Limits
from sqpdust._output.derivatives.calibration import calibrate
from sqpdust._output.derivatives.dense_system import DenseSystem, SingularError
from sqpdust._output.derivatives.lagrangian import LagrangianAtSolution, NoDerivativeError
from sqpdust._output.derivatives.regularity import MOST_DENSE, factored, require_smooth_success, warn, weakly_active
from sqpdust._output.interruption import keep_work
from sqpdust._output.record import record_of
from sqpdust._problem.statement import Statement

USERS_FRAME = 4  # Through `minimize`.


def add_hess_inv(result: Any, statement: Statement, settings: Settings, limits: Limits) -> None:
    """The calls that it takes count with those of the run, and under its limits."""
    n = result.x.size
    is_operator = is_sparse((record_of(result) or {}).get("J")) and (n > MOST_DENSE or _looks_sparse(statement))
    try:
        require_smooth_success(result)
        limits.check(1)
        lagrangian = LagrangianAtSolution(statement._replace(x0=result.x.copy()), settings, limits, result)
        result["hess_inv"], caveats = _inverse(lagrangian, is_operator)
        warn("`hess_inv` holds on one side only", caveats, USERS_FRAME)
    except (NoDerivativeError, LimitReachedError) as error:
        cause = str(error) if isinstance(error, NoDerivativeError) else "`maxfev` or `maxtime` was reached"
        unknown = np.full(n, np.inf if isinstance(error, SingularError) else np.nan)
        result["hess_inv"] = aslinearoperator(sparse.diags(unknown)) if is_operator else np.tile(unknown, (n, 1))
        warn("There is no `hess_inv`", [cause], USERS_FRAME)
    except (Exception, KeyboardInterrupt) as error:
        keep_work(error, lambda: result)
        raise
    finally:
        for count in ("nfev", "njev", "nhev"):
            result[count] = getattr(statement.objective, count)
            result[f"constr_{count}"][: len(statement.constraints)] = [
                getattr(each, count) for each in statement.constraints
            ]
        result["execution_time"] = perf_counter() - limits.began


def _inverse(lagrangian: LagrangianAtSolution, is_operator: bool) -> tuple[Any, list[str]]:
    """It leaves the user's model at the solution, unless the model itself raises."""
    solution = lagrangian.x
    inverse: Any
    try:
        calibrate(lagrangian, needs_differences=not lagrangian.has_hessians)
        system = factored(lagrangian, is_operator)
        caveats = weakly_active(lagrangian, system)
        if isinstance(system, DenseSystem):
            root = lagrangian.sizes[:, None] * system.root
            inverse = aslinearoperator(root @ root.T) if is_operator else root @ root.T
        else:
            inverse = system.inverse
            if system.calls_functions:
                lagrangian.outlive_the_run()
    except (NoDerivativeError, LimitReachedError):
        lagrangian.evaluator.finish(solution)
        raise
    finally:
        lagrangian.evaluator.close()
    lagrangian.evaluator.finish(solution)
    return inverse, caveats


def _looks_sparse(statement: Statement) -> bool:
    """Whether the user gave any sparse matrix, pattern or operator. Who gave none expects an array."""
    functions = [
        statement.objective,
        getattr(statement.objective, "source", statement.objective),
        *statement.constraints,
    ]
    return any(each.has_given_sparse or each.sparsity is not None or each.hessp for each in functions)
