"""Whether a problem's matrices are kept dense or sparse, whichever kind the user passed."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import MOST_DENSE_ENTRIES, Matrix, Vector, count_nonzeros, require_room
from sqpdust._curvature.quasi_newton import dense_memory
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._initialization.curvature_choice import as_squares
from sqpdust._problem.statement import has_hessians
from sqpdust._scaled.problem import Layout
from sqpdust._scaled.stacking import SparseRows

# Variables, up to which sparse bookkeeping costs more than it saves. Without Hessians, a full BFGS matrix pays too.
DENSE_WITH_HESSIANS, DENSE_WITHOUT = 60, 120
DENSITY = 0.1
LARGEST_TO_TURN_DENSE = 2000  # Variables.


def choose_layout(
    evaluator: Evaluator, x: Vector, jacobians: list[Matrix], qp_solver: str, was_sparse: bool = False
) -> Layout:
    """If an earlier run `was_sparse`, the Hessians are not evaluated to count their entries."""
    n, m = x.size, evaluator.standard_form.index.size
    if qp_solver == "sparse" or (qp_solver != "active-set" and _prefers_sparse(evaluator, x, jacobians, was_sparse)):
        needs_low_rank = qp_solver == "coordinate"  # That cannot invert a sparse Hessian.
        is_affordable = n <= LARGEST_TO_TURN_DENSE and 4 * dense_memory(n, m) >= n
        return Layout(
            SparseRows(evaluator.standard_form, n), needs_low_rank, None, qp_solver == "auto" and is_affordable
        )
    remedy = "Leave `qp_solver` at 'auto'." if qp_solver == "active-set" else ""
    require_room(max(n, m), n, "The dense solver", f"{remedy} Pass Jacobians and Hessians as scipy.sparse matrices.")
    return Layout()


def _prefers_sparse(evaluator: Evaluator, x: Vector, jacobians: list[Matrix], was_sparse: bool) -> bool:
    n, m = x.size, evaluator.standard_form.index.size
    if max(n, m) * n > MOST_DENSE_ENTRIES:
        return True
    if n <= DENSE_WITH_HESSIANS or (n <= DENSE_WITHOUT and not (m and _has_hessian_matrices(evaluator))):
        return False
    jacobian_nonzeros, few_dense_rows = sum(map(count_nonzeros, jacobians)), 3 * n
    if jacobian_nonzeros > DENSITY * n * m + few_dense_rows:
        return False
    return was_sparse or _hessian_nonzeros(evaluator, x) <= 2 * DENSITY * n**2


def _has_hessian_matrices(evaluator: Evaluator) -> bool:
    return callable(evaluator.objective.hess) and has_hessians(evaluator.statement, False)


def _hessian_nonzeros(evaluator: Evaluator, x: Vector) -> int:
    """How many entries the user's Hessian matrices have. Operators and models count as none."""
    if (squares := as_squares(evaluator.objective)) and isinstance(J := squares.known_jacobian(x), np.ndarray):
        return int(np.count_nonzero(J.T @ J))
    if not _has_hessian_matrices(evaluator):
        return 0
    functions = [each for each in (evaluator.objective, *evaluator.constraints) if callable(each.hess)]
    pieces = [evaluator.hessian(each, x, np.ones(each.size), x) for each in functions]
    return max(0 if isinstance(piece, LinearOperator) else count_nonzeros(piece) for piece in pieces)
