"""For each trigger, the rules that are tried, in order. The first that has an outcome decides what the run does next.

If none has, the method goes on. Checks come first: of the derivatives, of the scaling, and then of what the trigger
is about. Claims follow, and last the recoveries that no local measurement can choose among.
"""

from sqpdust._recovery.context import Condition, Context, Rule, Trigger, rule
from sqpdust._recovery.diagnosis import check_given_derivatives
from sqpdust._recovery.difference_steps import (
    confirm_sparsity,
    estimate_noise,
    has_stale_noise,
    measure_constraint_rounding,
    measure_rounding,
    multipliers_cancel,
    refine_differences,
    use_central_differences,
)
from sqpdust._recovery.local_infeasibility import (
    certificate_for,
    claim_infeasibility,
    follow_violation_gradient,
    has_kept_its_violation,
    leave_saddle_point,
    minimize_unscaled_violation,
    raise_the_penalty,
    start_again_downhill,
    start_feasibility_phase,
)
from sqpdust._recovery.optimality import (
    accept_looser_tolerance,
    assume_a_kink,
    check_optimality,
    claim_a_regular_fit,
    claim_success,
    claim_unboundedness,
    end_the_smooth_checks,
    give_up,
    has_accurate_gradient,
    is_unchecked,
    is_unsettled,
    may_claim_success,
)
from sqpdust._recovery.other_models import (
    difference_the_hessian,
    start_bundle_search,
    start_interior_point_phase,
    switch_to_dense_matrices,
)
from sqpdust._recovery.outcomes import Outcome
from sqpdust._recovery.rescaling import (
    enlarge_tiny_scales,
    has_excessive_curvature,
    keep_the_weights,
    rescale_a_faded_objective,
    rescale_beside_bounds,
    rescale_by_curvature,
    rescale_by_gradients,
    rescale_by_residuals,
    rescale_by_values,
)
from sqpdust._recovery.vanishing_derivatives import (
    look_beside_singular_point,
    search_flat_variables,
    search_flat_violation,
)


def resolve(context: Context) -> Outcome | None:
    return context.apply(*(PUBLISHED_RULES if context.tolerances.as_published else RULES)[context.trigger])


def is_infeasible(context: Context) -> bool:
    return not context.at.is_feasible


@rule(when=is_infeasible)
def treat_as_infeasible(context: Context) -> Outcome | None:
    """A stall is as near a stationary point of the violation as the run will come."""
    if (y := certificate_for(context, context.problem.y_max)) is None:
        return None
    infeasible = Context(Trigger.INFEASIBILITY, context.run, context.phase, context.at, y)
    infeasible.is_stalled = True
    return resolve(infeasible)


def has_smooth_differences(context: Context) -> bool:
    return context.problem.steps is not None and context.at.estimate.kinks is None


def when(condition: Condition, *rules: Rule) -> list[Rule]:
    return [each.when(condition) for each in rules]


LAST_CHECKS = when(
    may_claim_success, rescale_beside_bounds, measure_rounding, search_flat_variables, look_beside_singular_point
)

RULES: dict[Trigger, list[Rule]] = {
    Trigger.OPTIMALITY: [
        claim_a_regular_fit,
        rescale_by_residuals,
        rescale_a_faded_objective,
        rescale_by_values,
        estimate_noise.when(has_stale_noise),
        refine_differences.when(multipliers_cancel),
        rescale_by_curvature.when(has_excessive_curvature),
        check_optimality.when(has_accurate_gradient),
        *when(is_unsettled, end_the_smooth_checks, refine_differences),
        check_optimality.when(is_unchecked),
        *LAST_CHECKS,
        confirm_sparsity,  # It is expensive, so it waits until nothing else stands in the way of a claim.
        claim_success,
        start_bundle_search,
        accept_looser_tolerance,
    ],
    Trigger.INFEASIBILITY: [
        confirm_sparsity,
        estimate_noise.when(has_smooth_differences),
        measure_constraint_rounding,
        follow_violation_gradient,
        leave_saddle_point,
        enlarge_tiny_scales,
        search_flat_violation,
        start_bundle_search,
        accept_looser_tolerance,
        minimize_unscaled_violation,
        check_given_derivatives,
        claim_infeasibility,
    ],
    Trigger.INCONSISTENCY: [start_feasibility_phase],
    Trigger.MISMATCH: [
        rescale_by_values,
        estimate_noise,
        assume_a_kink,
        confirm_sparsity.when(lambda context: context.memory.is_on_a_kink),
        start_bundle_search,
    ],
    Trigger.SCALING: [
        keep_the_weights,
        rescale_by_residuals,
        rescale_by_values,
        rescale_by_curvature.when(has_excessive_curvature),
        rescale_by_gradients,
    ],
    Trigger.SLOW: [
        confirm_sparsity,
        keep_the_weights,
        rescale_by_values,
        estimate_noise.when(has_stale_noise),
        refine_differences.when(multipliers_cancel),
        rescale_by_curvature.when(has_excessive_curvature),
        rescale_by_gradients,
        difference_the_hessian,
        switch_to_dense_matrices,
        start_interior_point_phase,
        start_again_downhill.when(has_kept_its_violation),
    ],
    Trigger.STALL: [
        confirm_sparsity,
        rescale_by_values,
        estimate_noise.when(has_stale_noise),
        refine_differences.when(multipliers_cancel),
        rescale_by_curvature.when(has_excessive_curvature),
        check_optimality.when(has_accurate_gradient),
        *when(is_unsettled, estimate_noise, end_the_smooth_checks, refine_differences),
        *when(is_unsettled, rescale_by_gradients, rescale_by_curvature),
        check_optimality.when(is_unchecked),
        *LAST_CHECKS,
        claim_success,
        accept_looser_tolerance,
        check_given_derivatives,
        enlarge_tiny_scales.when(is_infeasible),
        treat_as_infeasible,
        start_bundle_search,
        raise_the_penalty,
        give_up,
    ],
    Trigger.DIVERGENCE: [claim_unboundedness],
}

# With `as_published`, only the rules that keep a claim true.
PUBLISHED_RULES: dict[Trigger, list[Rule]] = {
    Trigger.OPTIMALITY: [confirm_sparsity, claim_success],
    Trigger.INFEASIBILITY: [
        confirm_sparsity,
        follow_violation_gradient,
        leave_saddle_point,
        accept_looser_tolerance,
        claim_infeasibility,
    ],
    Trigger.STALL: [
        confirm_sparsity,
        use_central_differences,
        claim_success,
        accept_looser_tolerance,
        treat_as_infeasible,
        give_up,
    ],
    Trigger.DIVERGENCE: [claim_unboundedness],
}
