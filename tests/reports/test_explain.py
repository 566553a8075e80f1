import pickle

import numpy as np
import pytest
from problems import bowl, eq, hs71, ineq, valley
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust


def planted_conflict(seed, curved):
    """Two to five rows or bounds that conflict, among 50 rows that hold wherever it matters."""
    random, n = np.random.default_rng(seed), 12
    size = random.integers(2, 6)
    normals = random.normal(size=(size, n))
    capped = random.choice(n, random.integers(0, size), replace=False)
    normals[: capped.size] = np.eye(n)[capped]
    normals[-1] = -random.uniform(0.5, 2, size - 1) @ normals[:-1]
    upper = np.where(np.isin(np.arange(n), capped), -0.5, 20)
    rows = [(normal, -0.5) for normal in normals[capped.size :]]
    rows += [(normal, np.abs(normal).sum() * random.uniform(1, 3)) for normal in random.normal(size=(50, n))]
    order, target = random.permutation(len(rows)), 3 * random.normal(size=n)

    def constraint(normal, limit):
        if not curved or random.random() < 0.5:
            return LinearConstraint(normal, ub=limit)
        return NonlinearConstraint(lambda x: np.expm1((normal @ x - limit) / 10), -np.inf, 0)

    problem = {
        "fun": lambda x: np.sum((x - target) ** 2),
        "x0": random.normal(size=n),
        "bounds": Bounds(-20, upper),
        "constraints": [constraint(*rows[i]) for i in order],
    }
    planted = {f"constraints[{i}]" for i in np.flatnonzero(order < size - capped.size)}
    return problem, planted | {f"bounds[{j}]" for j in capped}


def test_names_exactly_the_planted_conflict():
    exact = 0
    for seed in range(100):
        problem, planted = planted_conflict(seed, curved=seed % 2)
        exact += {each.label for each in sqpdust.explain(minimize(**problem, method=sqpdust.dust)).conflict} == planted
    assert exact >= 98


def budget(x):
    return x[:2].sum() - 1


def test_an_infeasible_report_from_a_pickle(method):
    rows = [ineq(lambda x: 5 - x), eq(budget)]
    result = minimize(lambda x: x @ x, np.zeros(3), bounds=[(0, 0.3)], constraints=rows, method=method)
    report = sqpdust.explain(pickle.loads(pickle.dumps(result)))
    assert [each.label for each in report.conflict] == ["constraints[1]", "bounds[0]", "bounds[1]"]
    (violated,) = report.violated
    assert (violated.name, violated.relation) == ("budget", "==")
    assert (violated.violation, violated.relaxed_limit) == pytest.approx((0.4, -0.4))
    assert "budget (constraints[1])" in str(report)
    assert "local" in report.advice


def test_of_two_conflicts_one_is_named_and_the_rest_listed(method):
    rows = LinearConstraint(np.eye(2).repeat(2, axis=0), [1, -np.inf] * 2, [np.inf, 0] * 2)
    report = sqpdust.explain(minimize(lambda x: x @ x, [5, 5], constraints=rows, method=method))
    labels = [each.label for each in report.conflict]
    assert labels in (["constraints[0][0]", "constraints[0][1]"], ["constraints[0][2]", "constraints[0][3]"])
    assert "violated too" in str(report)


def test_shadow_prices_predict_the_change_of_fun(method):
    result = minimize(**hs71(1), method=method)
    prices = {each.label: each.shadow_price for each in sqpdust.explain(result).active}
    rows, h = hs71(1)["constraints"][0], 1e-4
    moves = {
        "constraints[0][0]": {"constraints": NonlinearConstraint(rows.fun, [25 + h, 40], rows.ub)},
        "constraints[0][1]": {"constraints": NonlinearConstraint(rows.fun, [25, 40 + h], [np.inf, 40 + h])},
        "bounds[0]": {"bounds": Bounds([1 + h, 1, 1, 1], 5)},
    }
    changes = {label: (minimize(**hs71(1) | move, method=method).fun - result.fun) / h for label, move in moves.items()}
    assert prices == pytest.approx(changes, abs=1e-3)


def test_redundant_constraints(method):
    rows = [ineq(lambda x: x[0] - 1), ineq(lambda x: x[1] - 1), ineq(lambda x: x.sum() - 2)]
    (redundant,) = sqpdust.explain(minimize(lambda x: x @ x, [3, 4], constraints=rows, method=method)).redundant
    assert (redundant.label, redundant.implied_by) == ("constraints[2]", ("constraints[0]", "constraints[1]"))


def test_other_endings_say_what_to_try():
    report = sqpdust.explain(minimize(**valley(), method=sqpdust.dust, options={"maxiter": 2}))
    assert "ITERATION_LIMIT" in report.summary
    assert "Raise `maxiter`" in str(report)
    assert "`fun` is not finite" in str(sqpdust.explain(sqpdust.dust(lambda x: np.nan, [1.0], constraints=eq(np.sum))))
    assert "0 active constraints" in str(sqpdust.explain(sqpdust.dust(lambda x: x @ x, [1.0])))


def test_names_stay_text():
    result = sqpdust.dust(np.sum, [0.0], bounds=[(0, 1)], constraints=eq(lambda x: x - 2, name="<script>\x1b[2J"))
    report = sqpdust.explain(result)
    assert "&lt;script&gt;" in report._repr_html_()
    assert "<script>" not in report._repr_html_()
    assert "\x1b" not in str(report)


def test_a_foreign_result_is_refused():
    with pytest.raises(TypeError, match="`result`"):
        sqpdust.explain(minimize(**valley(), method="SLSQP"))


def test_names_of_single_constraints_and_variables(method):
    rows = [ineq(lambda x: 9 - x[0]), LinearConstraint([[1, -1], [1, 1]], [-5, 3], [5, np.inf])]
    result = minimize(lambda x: x @ x, [0, 0], method=method, constraints=rows, bounds=[(0, 1)] * 2)
    report = sqpdust.explain(result, variable_names=["wind", "sun"], constraint_names=("cap", "mix", "demand"))
    found = {(each.name, each.index, each.is_bound) for each in report.conflict}
    assert found == {("demand", 2, False), ("wind", 0, True), ("sun", 1, True)}
    assert "bound on wind" in str(report) and "constraints[" not in str(report)


@pytest.mark.parametrize("argument", ["variable_names", "constraint_names"])
def test_names_that_do_not_fit_are_refused(argument):
    result = minimize(**hs71(1), method=sqpdust.dust)
    with pytest.raises(ValueError, match=f"`{argument}`.*not 3"):
        sqpdust.explain(result, **{argument: ["a", "b", "c"]})
    with pytest.raises(TypeError, match=f"`{argument}`"):
        sqpdust.explain(result, **{argument: "abcd"})


def pipeline(length, capacity=100, demand=90):
    """Each section loses 1% of the flow."""
    rows = [
        eq(lambda flow: flow[1:] - 0.99 * flow[:-1], name="balance"),
        ineq(lambda flow: flow[0] * -2 + 2 * capacity, name="capacity"),
        ineq(lambda flow: flow[-1] - demand, name="demand"),
    ]
    return sqpdust.dust(lambda flow: flow[0], np.full(length, 50.0), constraints=rows)


@pytest.mark.parametrize("length", [30, 110])
def test_a_long_conflict_starts_with_the_limits_and_their_moves(length):
    report, kept = sqpdust.explain(pipeline(length)), 0.99 ** (length - 1)
    moves = {each.name: each.move for each in report.conflict}
    assert (moves["demand"], moves["capacity"]) == pytest.approx((100 * kept - 90, 2 * (100 - 90 / kept)), rel=1e-4)
    assert pipeline(length, demand=90 + 1.01 * moves["demand"]).success
    assert pipeline(length, demand=90 + 0.99 * moves["demand"]).infeasible_stationary
    text = str(report)
    assert text.index("demand") < text.index("capacity") < text.index(f"{length - 1} equalities link them: balance")
    assert len(text.splitlines()) <= 20


def test_names_stay_text_in_a_notebook():
    row = ineq(lambda x: x - 2, name="$5 to $9")
    assert "$5 to $9" not in sqpdust.explain(sqpdust.dust(np.sum, [0], bounds=[(0, 1)], constraints=row))._repr_html_()


def test_a_long_conflict_is_listed_whole():
    n = 3000
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[0], upper[-1] = 0, n / 2
    rises = LinearConstraint(sparse.eye(n - 1, n, k=1) - sparse.eye(n - 1, n), 1, np.inf)
    result = sqpdust.dust(x0=np.zeros(n), bounds=Bounds(lower, upper), constraints=rises, **bowl(0))
    assert len(sqpdust.explain(result).conflict) == n + 1


def test_one_of_two_long_conflicts_is_picked():
    n = 150
    budgets = LinearConstraint(np.kron(np.eye(2), np.ones(n)), 2 * n)
    result = sqpdust.dust(x0=np.zeros(2 * n), bounds=Bounds(0, 1), constraints=budgets, **bowl(0))
    assert len(sqpdust.explain(result).conflict) == n + 1
