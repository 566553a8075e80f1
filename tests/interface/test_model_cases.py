"""Ordinary models on which a verdict can go wrong.

Each answer is known from a formula, a linear program or a root finder, never from a solver under test.
"""

import warnings

import numpy as np
from checks import at_point, at_value, error, verdict
from problems import eq, ineq
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, linprog, minimize, root

BUDGET = eq(lambda w: w.sum() - 1)


# The order of calls.


def nearest_in_a_ball_by_one_simulation(method, target, x0):
    state, target, x0 = {}, np.array(target), np.array(x0)

    def simulate(x):
        state.update(f=np.sum((x - target) ** 2), g=2 * (x - target), c=4 - x @ x, J=-2 * x)
        return state["f"]

    simulate(x0)
    result = minimize(
        simulate,
        x0,
        jac=lambda x: state["g"],
        method=method,
        constraints=ineq(lambda x: state["c"], jac=lambda x: state["J"]),
    )
    at_point(result, 2 * target / np.linalg.norm(target))


def test_constraints_read_what_the_objective_computed(method):
    """One simulation per point, run by the objective; the constraint and all derivatives only read its results."""
    nearest_in_a_ball_by_one_simulation(method, [3.0, 4.0], [0.5, -0.5])


def test_jacobian_cached_by_the_constraint(method):
    """The constraint stores its Jacobian, and `jac` returns what was stored last."""
    state = {}

    def rows(x):
        state["J"] = np.array([-2 * x, [-np.exp(x[0]), 1.0]])
        return np.array([2 - x @ x, x[1] - np.exp(x[0]) + 3])

    result = minimize(
        lambda x: np.sum((x - 3) ** 2), [-1.0, 0.2], method=method, constraints=ineq(rows, jac=lambda x: state["J"])
    )
    at_point(result, [1, 1])


# Variables far from their origin.


def test_time_of_a_dip_as_a_julian_date(method):
    """The centre of a dip in a light curve is near 2459000 and its width is 0.05."""
    centre = 2459000.3
    t = centre + np.linspace(-0.2, 0.2, 81)

    def dip(p):
        return p[1] * np.exp(-0.5 * ((t - p[0]) / p[2]) ** 2)

    data = dip([centre, 1.0, 0.05])
    result = minimize(
        lambda p: np.sum((dip(p) - data) ** 2),
        [centre + 0.02, 0.8, 0.06],
        method=method,
        bounds=[(centre - 0.1, centre + 0.1), (0, 2), (0.01, 0.2)],
    )
    verdict(result, error(result.x - [centre, 0, 0], [0, 1, 0.05], 0.05), 1e-2)


def test_ranges_in_map_coordinates_with_a_gradient(method):
    """A position from four exact ranges, in metres near (500000, 5400000), is found to a centimetre."""
    origin = np.array([5e5, 5.4e6])
    posts, place = origin + [[0, 0], [60, 5], [10, 50], [70, 65]], origin + [22, 31]
    ranges = np.linalg.norm(posts - place, axis=1)

    def misfit(x):
        lengths = np.linalg.norm(x - posts, axis=1)
        return np.sum((lengths - ranges) ** 2), 2 * (1 - ranges / lengths) @ (x - posts)

    result = minimize(misfit, origin + [40, 20], jac=True, method=method, bounds=Bounds(origin, origin + 70))
    verdict(result, np.abs(result.x - place).max(), 1e-2)


# Starts.


def test_start_of_tiny_numbers_in_place_of_zeros(method):
    """A start of 1e-10 in every entry, chosen to avoid 0, is as good as any."""
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [1e-10, 1e-10],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: 5 - x.sum()),
    )
    at_point(result, [2, 3])


def test_start_moved_onto_a_tiny_lower_bound(method):
    """Zeros are clipped to a lower bound of 1e-12, and a total must be met from there."""
    result = minimize(
        lambda x: x @ ([1, 2, 4] * x),
        np.zeros(3),
        method=method,
        bounds=[(1e-12, None)] * 3,
        constraints=eq(lambda x: x.sum() - 7),
    )
    at_point(result, [4, 2, 1])


def test_budget_of_a_billion_from_ones(method):
    """A total of 1e9 is to be split, from a start of ones."""
    result = minimize(
        lambda x: x @ ([1, 2, 4] * x),
        np.ones(3),
        method=method,
        bounds=[(0, None)] * 3,
        constraints=eq(lambda x: x.sum() - 1e9),
    )
    at_point(result, np.array([4, 2, 1]) * 1e9 / 7, 1e-4)


def split_from_zeros(method, total):
    result = minimize(
        lambda x: x @ ([1, 2, 4] * x),
        np.zeros(3),
        jac=lambda x: 2 * x * [1, 2, 4],
        method=method,
        bounds=[(0, None)] * 3,
        constraints=LinearConstraint(np.ones(3), total, total),
    )
    at_point(result, np.array([4, 2, 1]) * total / 7)


def test_total_of_1e8_from_zeros_with_exact_derivatives(method):
    """A total of 1e8 is split, from a start of zeros."""
    split_from_zeros(method, 1e8)


def mixture():
    data = np.concatenate(
        [np.random.default_rng(1).normal(mean, 1, size) for mean, size in ((-2, 60), (0, 40), (3, 100))]
    )
    L = np.exp(-0.5 * (data[:, None] - [-2, 0, 3, 5]) ** 2)
    w = np.full(4, 0.25)
    for _ in range(5000):  # EM.
        w = w * (L / (L @ w)[:, None]).mean(axis=0)
    return L, w


def test_mixture_weights_from_a_corner(method):
    """The weights of a mixture, from (1, 1e-30, 1e-30, 1e-30)."""
    L, best = mixture()
    result = minimize(
        lambda w: -np.log(L @ w).mean(),
        [1, 1e-30, 1e-30, 1e-30],
        method=method,
        bounds=[(0, 1)] * 4,
        constraints=BUDGET,
    )
    at_point(result, best, 5e-3)


def test_symmetric_start_that_leads_to_a_maximum(method):
    """From (1, 1), the farthest point of a triangle is a corner, not the middle of its edge."""
    result = minimize(
        lambda x: -x @ x, [1.0, 1.0], method=method, bounds=[(0, 50)] * 2, constraints=ineq(lambda x: 6 - x.sum())
    )
    at_value(result, -36.0)


def test_start_beside_a_maximum(method):
    """A start 1e-4 from a crest of the cosine ends in a trough."""
    result = minimize(lambda x: np.cos(x[0]), [6 * np.pi + 1e-4], method=method, bounds=[(10, 30)])
    at_value(result, -1.0)


def test_straight_arm_must_bend(method):
    """An arm of two unit links, stretched along the axis, must reach a nearer point on that axis."""

    def tip(q):
        return np.array([np.cos(q[0]) + np.cos(q.sum()) - 1, np.sin(q[0]) + np.sin(q.sum())])

    result = minimize(lambda q: q @ q, [0.0, 0.0], method=method, bounds=[(-3, 3)] * 2, constraints=eq(tip))
    at_value(result, 5 * np.pi**2 / 9, np.abs(tip(result.x)).max())


def test_box_of_given_volume_from_zeros(method):
    """The least sum of four sides whose product is at least 16, from zeros, where the product is flat."""
    result = minimize(
        np.sum, np.zeros(4), method=method, bounds=[(0, 10)] * 4, constraints=ineq(lambda x: np.prod(x) - 16)
    )
    at_point(result, [2, 2, 2, 2])


def test_pole_on_the_bound_where_the_start_lies(method):
    """A start of zeros on bounds of 0, where a constraint is infinite."""
    with np.errstate(all="ignore"):
        result = minimize(
            np.sum, [0.0, 0.0], method=method, bounds=[(0, None)] * 2, constraints=ineq(lambda x: x[0] - 4 / x[1] ** 2)
        )
    at_point(result, [1, 2])


def test_start_at_the_solution_with_a_large_value(method):
    """A start that is the solution is accepted, though f is 2e10 there and its terms cancel in the slope."""
    result = minimize(lambda x: (x[0] - 1e5) ** 2 + (x[0] + 1e5) ** 2, [0.0], method=method, bounds=[(-1e6, 1e6)])
    at_point(result, [0], 0.1)


# Kinks.


def test_distance_as_the_objective(method):
    """The objective is a norm, not its square, and it is 0 at the solution."""
    target = np.linspace(-1, 2, 12)
    result = minimize(
        lambda x: np.linalg.norm(x - target), np.zeros(12), method=method, constraints=ineq(lambda x: 100 - x @ x)
    )
    at_point(result, target)


def test_turnover_limit_with_abs(method):
    """The weights nearest a target, within a limit on sum |w - held|. Two of them stay where they are."""
    held, pull = np.full(6, 1 / 6), np.array([0.15, 0.1, 0.02, -0.02, -0.1, -0.15])
    result = minimize(
        lambda w: 100 * np.sum((w - held - pull) ** 2),
        held,
        method=method,
        bounds=[(0, 1)] * 6,
        constraints=[BUDGET, ineq(lambda w: 0.3 - np.abs(w - held).sum())],
    )
    at_point(result, held + [0.1, 0.05, 0, 0, -0.05, -0.1])


def test_mean_of_the_worst_losses(method):
    """The conditional value at risk of a sample, computed by sorting, against its linear program."""
    returns = np.random.default_rng(3).normal([0.3, 0.5, 0.2, 0.4], [2, 3, 1.5, 2.5], (200, 4))
    best = linprog(
        np.r_[np.zeros(4), 1, np.full(200, 0.1)],
        np.c_[-returns, -np.ones(200), -np.eye(200)],
        np.zeros(200),
        [np.r_[np.ones(4), np.zeros(201)]],
        [1],
        [(0, 1)] * 4 + [(None, None)] + [(0, None)] * 200,
    )
    result = minimize(
        lambda w: -np.sort(returns @ w)[:10].mean(),
        np.full(4, 0.25),
        method=method,
        bounds=[(0, 1)] * 4,
        constraints=BUDGET,
    )
    at_value(result, best.fun, abs(result.x.sum() - 1), 1e-3)


def test_all_clearances_folded_into_one_min(method):
    """One constraint is the least of several, and two of them hold the solution."""
    result = minimize(
        lambda x: np.sum((x - [3, 2]) ** 2),
        [0.0, 0.0],
        method=method,
        constraints=ineq(lambda x: min(1 - x[0], 1 - x[1], 4 + x.sum())),
    )
    at_point(result, [1, 1])


def test_equality_written_with_abs(method):
    """`abs(sum(w) - 1) == 0` is feasible, and has a plain solution. The run may fail, but not misjudge."""
    result = minimize(
        lambda w: w @ ([1, 2, 4] * w),
        [0.6, 0.6, 0.6],
        method=method,
        bounds=[(0, 1)] * 3,
        constraints=eq(lambda w: abs(w.sum() - 1)),
    )
    if result.success or result.get("infeasible_stationary"):
        at_point(result, np.array([4, 2, 1]) / 7)


# Sentinels, steps and noise.


def test_penalty_value_for_invalid_points(method):
    """The objective returns 1e10 where the constraint is broken, and the solution lies on that edge."""
    result = minimize(
        lambda x: 1e10 if x.sum() > 1 else np.sum((x - [1, 0.6]) ** 2),
        [0.1, 0.1],
        method=method,
        bounds=[(0, 1)] * 2,
        constraints=ineq(lambda x: 1 - x.sum()),
    )
    at_point(result, [0.7, 0.3], 1e-2)


def test_penalty_value_away_from_the_solution(method):
    """The objective returns 1e12 in a region that the first step enters, and the solution lies outside it."""

    def cost(x):
        return 1e12 if x[0] <= 0 or x[1] <= 0 else 20 * x[0] - np.log(x[0]) + 5 * x[1] - np.log(x[1])

    result = minimize(cost, [1.0, 1.0], method=method, constraints=ineq(lambda x: 3 - x.sum()))
    at_point(result, [0.05, 0.2])


def test_rounded_output_with_a_long_eps(method):
    """A simulator prints four decimals, so the user sets eps to 0.01."""
    result = minimize(
        lambda x: round(np.sum((x - [3, 4]) ** 2), 4),
        [0.5, -0.5],
        method=method,
        constraints=ineq(lambda x: round(4 - x @ x, 4)),
        options={"eps": 1e-2},
    )
    at_point(result, [1.2, 1.6], 2e-2)


def test_rounded_output_without_eps(method):
    """A cost is rounded to cents. The run may fail, but the start is no solution."""
    result = minimize(
        lambda x: round(np.sum((x - [3, 4]) ** 2), 2), [0.5, -0.5], method=method, constraints=ineq(lambda x: 4 - x @ x)
    )
    if result.success:
        at_point(result, [1.2, 1.6], 0.1)


def test_smooth_problem_with_a_long_eps(method):
    """An eps of 1e-3 on a smooth problem costs some digits, and no more."""
    result = minimize(
        lambda x: (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2 + (x[2] - 2) ** 2,
        [-1.0, 1.0, 0.0],
        method=method,
        constraints=ineq(lambda x: 1 - x[2] ** 2),
        options={"eps": 1e-3},
    )
    at_point(result, [1, 1, 1], 0.1)


def test_eps_copied_from_the_manual_with_large_variables(method):
    """SLSQP's default eps, passed explicitly, with variables near 1e6."""
    target = np.array([3e6, 4e6])
    result = minimize(
        lambda x: np.sum((x - target) ** 2) / 1e6,
        [1e6, 1e6],
        method=method,
        constraints=ineq(lambda x: 5e6 - x.sum()),
        options={"eps": 1.4901161193847656e-08},
    )
    if result.success:
        at_point(result, [2e6, 3e6], 1e-2)


def test_objective_with_a_large_constant(method):
    """A fixed cost of 1e9 does not move the solution."""
    result = minimize(
        lambda x: 1e9 + np.sum((x - [3, 4]) ** 2), [0.5, -0.5], method=method, constraints=ineq(lambda x: 4 - x @ x)
    )
    at_point(result, [1.2, 1.6], 1e-2)


def test_large_cost_that_the_budget_makes_constant(method):
    """A price of 1e6 on the total, which an equality fixes, is a constant too. Derivatives are exact."""
    target = np.array([0.1, 0.2, 0.7])
    result = minimize(
        lambda w: 1e6 * w.sum() + np.sum((w - target) ** 2),
        np.full(3, 1 / 3),
        method=method,
        jac=lambda w: 1e6 + 2 * (w - target),
        bounds=[(0, 1)] * 3,
        constraints=LinearConstraint(np.ones(3), 1, 1),
    )
    at_point(result, target, 1e-2)


def test_constraint_that_is_always_zero(method):
    """An equality that returns 0 everywhere asks for nothing."""
    result = minimize(lambda x: np.sum((x - [3, 4]) ** 2), [0.5, -0.5], method=method, constraints=eq(lambda x: 0))
    at_point(result, [3, 4])


# Tolerances and limits as people write them.


def test_tol_of_1e_20(method):
    """A tolerance below rounding still ends in success at the solution."""
    result = minimize(
        lambda x: np.sum((x - [3, 4, 12]) ** 2),
        [0.5, -0.5, 1],
        method=method,
        constraints=eq(lambda x: x @ x - 2),
        tol=1e-20,
    )
    at_point(result, np.sqrt(2) * np.array([3, 4, 12]) / 13)


def test_tol_of_1e_12_with_rounded_shares(method):
    """A tight tol, meant for the objective, with totals that agree to 1e-10 only. Any status will do, at x."""
    rows = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]], *[[0.3333333333, 0.6666666666, 1]] * 2)
    result = minimize(lambda w: w @ w, np.full(4, 0.25), method=method, constraints=rows, tol=1e-12)
    assert error(result.x, np.array([1, 1, 2, 2]) / 6) <= 1e-6, f"wrong point, status {result.status}"


def test_tol_of_1_on_a_large_objective(method):
    """A tol of 1 says that a cost near 1e6 need not be known to better than 1."""
    cost = np.array([1e6, 2e6, 4e6])
    result = minimize(
        lambda w: cost @ w**2, [0.1, 0.1, 0.8], method=method, bounds=[(0, 1)] * 3, constraints=BUDGET, tol=1.0
    )
    at_value(result, 4e6 / 7, abs(result.x.sum() - 1), 1e-5)


def test_limits_of_1e30_for_none(method):
    """Frameworks write 1e30 for a missing limit, on bounds and on constraints."""
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [0.0, 0.0],
        method=method,
        bounds=[(-1e30, 1e30)] * 2,
        constraints=NonlinearConstraint(lambda x: [x @ x, x[0]], [-1e30, 0], [4, 1e30]),
    )
    at_point(result, [1.2, 1.6])


def test_no_warnings_of_the_solver_s_own(method):
    """With warnings and NumPy's errors made fatal, a linear objective with wide and infinite bounds is solved."""
    with warnings.catch_warnings(), np.errstate(divide="raise", invalid="raise", over="raise"):
        warnings.simplefilter("error")
        result = minimize(
            lambda x: -x[0] - x[1] + x[2],
            [0.0, 0.0, 1.0],
            method=method,
            bounds=[(-np.inf, 1e20), (0, np.inf), (1, 1)],
            constraints=ineq(lambda x: 3 - x @ x),
        )
    at_point(result, [1, 1, 1])


def test_two_thousand_constraint_dicts(method):
    """A polygon of 2000 sides, with a dict for each."""
    normals = [np.array([np.cos(a), np.sin(a)]) for a in np.linspace(0, 2 * np.pi, 2000, endpoint=False)]
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [0.0, 0.0],
        method=method,
        constraints=[ineq(lambda x, a=a: 2 - a @ x) for a in normals],
    )
    at_point(result, [1.2, 1.6], 5e-3)


# Models in their own units.


def test_equilibrium_with_trace_species(method):
    """The Gibbs energy of H2, O2, H2O, OH, H and O, with a lower bound of 1e-20. Amounts are right to 1e-4."""
    atoms = np.array([[2, 0, 2, 1, 1, 0], [0, 2, 1, 1, 0, 1]])
    g, total = np.array([0, 0, -13.2, 1.3, 10.9, 12.4]), np.array([4.0, 1.5])

    def amounts(z):
        return np.exp(z[2] + z[:2] @ atoms - g)

    z = root(
        lambda z: np.append(np.log(atoms @ amounts(z) / total), np.log(amounts(z).sum()) - z[2]), [-0.7, -12, 0.7]
    ).x
    result = minimize(
        lambda n: n @ (g + np.log(n / n.sum())),
        np.full(6, 0.5),
        method=method,
        bounds=[(1e-20, None)] * 6,
        constraints=eq(lambda n: atoms @ n - total),
    )
    at_point(result, amounts(z), 1e-4)


def test_acid_in_water(method):
    """Mass action for a weak acid, in mol/l: products of 1.8e-5 and 1e-14. The ions are right to 1%."""

    def laws(c):
        H, OH, A, HA = c
        return [H * OH - 1e-14, H * A - 1.8e-5 * HA, A + HA - 0.01, H - A - OH]

    H = brentq(lambda H: H - 1.8e-7 / (1.8e-5 + H) - 1e-14 / H, 1e-7, 1, xtol=1e-18)
    best = np.array([H, 1e-14 / H, H - 1e-14 / H, 0.01 - H + 1e-14 / H])
    result = minimize(lambda c: 0.0, [1e-7, 1e-7, 1e-7, 0.01], method=method, bounds=[(0, 1)] * 4, constraints=eq(laws))
    at_point(result, best, 1e-2, best)


def test_truss_in_metres_and_pascals(method):
    """The lightest determinate truss within a stress of 250 MPa, with areas in square metres."""
    force, length = np.array([1e4, 5e4, 1.4e5, 2e2, 7e4]), np.array([1, 1, 1.4, 1, 1.4])
    result = minimize(
        lambda A: 7850 * length @ A,
        np.full(5, 1e-2),
        method=method,
        bounds=[(1e-8, None)] * 5,
        constraints=ineq(lambda A: 250e6 - force / A),
    )
    at_point(result, force / 250e6, 1e-2, force / 250e6)


def test_concave_costs_with_an_infinite_slope_at_zero(method):
    """Costs that grow as x^0.6, with their gradient, are least when the cheapest plant makes all."""
    price = np.array([2.0, 3.0, 4.0])
    with np.errstate(all="ignore"):
        result = minimize(
            lambda x: price @ x**0.6,
            np.full(3, 1 / 3),
            jac=lambda x: 0.6 * price * x**-0.4,
            method=method,
            bounds=[(0, 1)] * 3,
            constraints=BUDGET,
        )
    at_point(result, [1, 0, 0])
