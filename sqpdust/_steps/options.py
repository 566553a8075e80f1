"""Options that several methods have."""

from sqpdust._driver.options import ABOVE_ONE, FLAG, FRACTION, NOT_NEGATIVE, POSITIVE, CommonOptions, number, option


class SearchOptions(CommonOptions):
    sufficient_decrease: float = option(1e-4, FRACTION, "The share of its predicted reduction that a step must make.")
    backtracking_factor: float = option(0.5, FRACTION, "The most of a rejected step that is tried next.")


class DustRuleOptions(SearchOptions):
    initial_slack: float = option(1e-8, NOT_NEGATIVE, "The violation that the tests on rho overlook at first.", 1e-2)
    slack_decrease: float = option(0.7, FRACTION, "The factor by which that slack falls per iteration.")
    penalty_decrease: float = option(0.2, FRACTION, "θ_ρ: the factor by which rho falls inside a solve.", 0.9)
    optimality_fraction: float
    feasibility_fraction: float
    posterior_fraction: float


class TrlsepOptions(SearchOptions):
    sufficient_decrease: float = option(
        1e-4, FRACTION, "c₁: the share of its predicted reduction that a line search must make.", 1e-2
    )
    feasibility_fraction: float = option(
        0.9, FRACTION, "η₁: the share of the feasibility step's reduction that the penalty step must make.", 0.1
    )
    model_fraction: float = option(
        0.1, FRACTION, "η₂: the share of that reduction which the penalty model must keep.", 0.5
    )
    penalty_decrease: float = option(0.2, FRACTION, "The factor by which μ falls until both hold.", 0.5)
    max_legs: int | None = option(
        None,
        number("a whole number, 1 or more", lambda x: x >= 1 and x.is_integer(), int),
        "How many working sets a step may follow: by default, as many as pay. With 1, the paper's iteration is run.",
        1,
    )
    active_tolerance: float = option(
        1e30, POSITIVE, "ε₀: the distance from 0 within which a constraint may count as active.", 0.3
    )
    local_tolerance: float = option(0.3, POSITIVE, "τ: the projected gradient below which multipliers are trusted.")
    multiplier_tolerance: float = option(1e-9, FRACTION, "θ: how far out of its box a multiplier may be.", 1e-6)
    expand_above: float = option(
        0.25, FRACTION, "The ratio of actual to predicted reduction above which the radius grows.", 0.75
    )
    radius_increase: float = option(3.0, ABOVE_ONE, "γ_e: the factor by which it grows.", 2.0)
    projected_update: bool = option(
        False, FLAG, "Learn the projected Hessian alone, and anew on each active set.", True
    )
    accept_above: float = option(0.25, FRACTION, "ρˢ: with one leg, the least ratio of actual to predicted reduction.")
    radius_decrease: float = option(0.5, FRACTION, "γ_c: with one leg, the factor on δ and ε after a failed step.")
    vertical_fraction: float = option(
        1e-3,
        FRACTION,
        "η: with one leg, the share of the horizontal step's reduction that the vertical step may spend.",
    )
    newton_decrease: float = option(1e-5, FRACTION, "c₂: with one leg, the reduction that a Newton step must make.")
