"""The rules that change the model or the algorithm for a while, where the method's own makes slow progress."""

from sqpdust._curvature.differenced_hessian import survey
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._initialization.curvature_choice import choose_curvature
from sqpdust._initialization.starts import resumed
from sqpdust._recovery.bundle.search import BundleSearch, fits_in_memory
from sqpdust._recovery.context import MOST_USES, Context, rule
from sqpdust._recovery.memory import FIRST_PATIENCE, Per
from sqpdust._recovery.outcomes import Phase
from sqpdust._recovery.rescaling import FEW_VARIABLES
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Layout

SLOW_SHARE = 0.2  # Of the number of variables: iterations after which a dense Hessian model pays.


@rule(Per.POINT, most_uses=MOST_USES, when=lambda each: each.memory.is_on_a_kink and fits_in_memory(each.problem))
def start_bundle_search(context: Context) -> Phase:
    problem = context.problem
    context.memory.patience = FIRST_PATIENCE
    search = BundleSearch(problem, context.at, context.history, context.tolerances)
    return context.phase._replace(
        assessments=search.assessments(), then=lambda: context.starts.afresh(problem, search.centre)
    )


def _may_difference_the_hessian(context: Context) -> bool:
    problem = context.problem
    if context.start.curvature.is_exact or not problem.is_sparse:
        return False
    if problem.differences or problem.keep_feasible or problem.layout.needs_low_rank:
        return False
    return not problem.statement.objective.nfev < problem.n <= FEW_VARIABLES  # Its pattern takes about n calls.


@rule(Per.RUN, when=_may_difference_the_hessian)
def difference_the_hessian(context: Context) -> Start | None:
    """A few secant pairs are a poor model of a large problem, and once a run has shown that, Newton's steps pay."""
    if not (pattern := survey(context.problem, context.point)):
        return None
    problem = context.problem.with_layout(context.problem.layout._replace(hessian_pattern=pattern))
    start = resumed(context.start, context.at.iterate, problem, problem.take_over(context.point))
    return start._replace(curvature=choose_curvature(problem))


@rule(when=lambda each: each.problem.layout.may_turn_dense and each.run.progress.own_nit > SLOW_SHARE * each.problem.n)
def switch_to_dense_matrices(context: Context) -> Start | None:
    """A dense Hessian that is ill-conditioned takes about one secant pair for each variable, and so a full matrix."""
    iterate = context.at.iterate
    if not (pairs := context.start.curvature.pairs(iterate.multipliers)):
        return None
    problem = context.problem.with_layout(Layout())
    dense = QuasiNewton(problem)
    dense.recall(*pairs)
    return resumed(context.start, iterate, problem, problem.take_over(iterate.point))._replace(curvature=dense)


@rule(most_uses=MOST_USES)
def start_interior_point_phase(context: Context) -> Phase | None:
    run = context.run
    return run.interior_phases.for_a_slow_run(context.phase, context.at, run.first, context.tolerances.feasibility)
