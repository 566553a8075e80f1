import doctest
import pickle

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

ca = pytest.importorskip("casadi")

from sqpdust.casadi import nlpsol, solve  # noqa: E402

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
HS71 = {"x0": [1, 5, 5, 1], "p": [1, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [np.inf, 40]}


def hs71(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    g = ca.vertcat(p[1] * x[0] * x[1] * x[2] * x[3], ca.sumsqr(x))
    return {"x": x, "p": p, "f": x[0] * x[3] * (x[0] + x[1] + x[2]) + p[0] * x[2], "g": g}


def assert_as_ipopt(found, nlp, inputs):
    wanted = ca.nlpsol("peer", "ipopt", nlp, QUIET)(**inputs)
    assert found.keys() == wanted.keys()
    for name in wanted:
        assert found[name].full().ravel() == pytest.approx(wanted[name].full().ravel(), abs=1e-4), name


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_ipopts_answer_and_signs(method, kind):
    solver = nlpsol("solver", method.__name__, nlp := hs71(kind))
    assert_as_ipopt(solver(**HS71), nlp, HS71)
    assert solver.stats()["success"] and solver.stats()["return_status"] == "Solve_Succeeded"
    assert solver.result.method == method.__name__


@pytest.mark.parametrize(
    "options",
    [
        QUIET | {"expand": True, "ipopt.linear_solver": "ma27"},
        {"ipopt": {"hessian_approximation": "limited-memory", "tol": 1e-8}},
        {"dust.maxiter": 50, "warm_start": False},
    ],
)
@pytest.mark.filterwarnings("error")
def test_options_that_were_written_for_ipopt(options):
    solver = nlpsol("solver", "dust", nlp := hs71(ca.MX), options)
    assert_as_ipopt(solver(**HS71), nlp, HS71)
    assert (solver.result.nhev == 0) == ("ipopt" in options)


def test_a_large_sparse_problem_and_missing_parts():
    x = ca.SX.sym("x", 200)
    for nlp, inputs in (
        ({"x": x, "f": ca.sumsqr(x - 1), "g": x[1:] - ca.sin(x[:-1])}, {"lbg": 0, "ubg": 0, "x0": np.ones((1, 200))}),
        ({"x": x[:2], "f": ca.sumsqr(x[:2] - 1)}, {"ubx": ca.DM([0, 5])}),
        ({"x": x[0], "g": x[0] ** 3}, {"x0": 1, "lbg": 8, "ubg": 8}),
    ):
        assert_as_ipopt(nlpsol("solver", "dust", nlp)(**inputs), nlp, inputs)


def test_a_function_pickled_and_called_by_position():
    x, p, f, g = hs71().values()
    solver = nlpsol("solver", "dust", ca.Function("nlp", [x, p], [f, g]))
    solver = pickle.loads(pickle.dumps(solver))
    assert float(solver(*HS71.values(), 0, 0)[1]) == pytest.approx(17.0140173)


def test_duals_and_the_last_run_start_the_next():
    first, second = (nlpsol("solver", "dust", hs71()) for _ in range(2))
    found = first(**HS71)
    moved = HS71 | {"x0": found["x"], "p": [1.01, 1]}
    first(**moved), second(**moved, lam_g0=found["lam_g"], lam_x0=found["lam_x"])
    assert first.stats()["iter_count"] <= 2 and second.stats()["iter_count"] <= 2
    other_kinds = HS71 | {"lbg": [-np.inf, 30]}
    assert_as_ipopt(first(**other_kinds), hs71(), other_kinds)


def test_an_earlier_call_does_not_choose_the_minimum(method):
    x = ca.SX.sym("x", 2)
    solver = nlpsol("solver", method.__name__, {"x": x, "f": -(x[0] ** 2) + x[1], "g": x[1] - x[0] ** 2 / 4})
    for side in (1, -1, 1):
        assert solver(x0=[side / 2, 3], lbx=[-2, -9], ubx=[2, 9], lbg=0)["x"].elements() == pytest.approx([2 * side, 1])


def test_a_problem_without_variables_is_evaluated():
    opti = ca.Opti()
    span = opti.parameter()
    opti.minimize(span**2)
    opti.set_value(span, 3)
    solution = solve(opti)
    assert solution.stats()["success"] and solution.value(opti.f) == 9
    p = ca.SX.sym("p")
    solver = nlpsol("fixed", "dust", {"x": ca.SX.sym("x", 0), "p": p, "f": p**2, "g": ca.vertcat(p, ca.log(p))})
    found = solver(p=2, lbg=0)
    assert solver.stats()["success"] and (found["f"], found["lam_p"]) == (4, -4)
    solver(p=0.5, lbg=0)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert [(each.name, each.relation) for each in solver.explain().violated] == [("g[1]", ">=")]
    solver(p=-1)
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"


def test_a_failure_is_explained_or_raised():
    inputs, solver = HS71 | {"lbg": [25, 200], "ubg": np.inf}, nlpsol("solver", "dust", hs71())
    solver(**inputs)
    assert (solver.stats()["success"], solver.stats()["return_status"]) == (False, "Infeasible_Problem_Detected")
    assert [each.name for each in solver.explain().conflict] == ["g[1]", "x_0", "x_1", "x_2", "x_3"]
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        nlpsol("solver", "dust", hs71(), {"error_on_fail": True, "ipopt.max_iter": 1})(**HS71)


def test_a_root_finder_that_fails_rejects_the_step():
    z, square, x = ca.SX.sym("z"), ca.SX.sym("square"), ca.MX.sym("x")
    root = ca.rootfinder("root", "newton", ca.Function("residual", [z, square], [z**2 - square]), {"max_iter": 30})
    with pytest.warns(OptimizeWarning, match="rejected"):
        found = nlpsol("solver", "dust", {"x": x, "f": 2 * x - root(1, x)})(x0=1)
    assert float(found["x"]) == pytest.approx(1 / 16)


class Watcher(ca.Callback):
    def __init__(self):
        super().__init__()
        self.seen = []
        self.construct("watcher", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, i):
        return ca.Sparsity.dense({"x": 4, "f": 1, "g": 2, "lam_g": 2}.get(ca.nlpsol_out(i), 0))

    def eval(self, arguments):
        self.seen.append(float(arguments[1]))
        return [len(self.seen) == 2]


def test_an_iteration_callback_sees_the_run_and_stops_it():
    solver = nlpsol("solver", "dust", hs71(), {"iteration_callback": (watcher := Watcher())})
    solver(**HS71)
    assert watcher.seen == solver.stats()["iterations"]["obj"][1:]
    assert (solver.stats()["return_status"], solver.stats()["iter_count"]) == ("User_Requested_Stop", 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nlpsol("s", "ipopt", hs71()), "`method`"),
        (lambda: nlpsol("s", "dust", hs71() | {"h": 1}), "`nlp`"),
        (lambda: nlpsol("s", "dust", {"f": 1}), r"`nlp\['x'\]`"),
        (lambda: nlpsol("s", "dust", hs71())(x0=[1, 2]), "`x0` has 2 entries"),
        (lambda: nlpsol("s", "dust", hs71())(lbg=np.nan), "`lbg`"),
        (lambda: nlpsol("s", "dust", hs71())(p=ca.MX.sym("p", 2)), "`p` must be numbers"),
        (lambda: nlpsol("s", "dust", hs71())(x=0), "not x"),
        (lambda: nlpsol("s", "dust", hs71(), {"discrete": [0, 1, 0, 0]})(**HS71), "integer.*x_1"),
        (lambda: solve(hs71()), "`opti`"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def ball():
    opti = ca.Opti()
    x, r = opti.variable(2), opti.parameter()
    opti.minimize(-ca.sum1(x))
    opti.subject_to(inside := ca.sumsqr(x) <= r)
    opti.subject_to(limited := opti.bounded(-1, x, [1, 5]))
    opti.set_value(r, 5)
    return opti, x, r, inside, limited


@pytest.mark.parametrize("is_scaled", [False, True])
def test_opti_gives_ipopts_values_and_duals(method, is_scaled):
    opti, x, r, inside, limited = ball()
    if is_scaled:
        opti.set_linear_scale(x, 10, 1)
        opti.subject_to(x[1] <= 1.5, 20)
    ours = solve(opti, method.__name__)
    opti.solver("ipopt", QUIET)
    theirs = opti.solve()
    for expression in (x * r, opti.f, opti.dual(inside), opti.dual(limited), opti.lam_g):
        assert ours.value(expression) == pytest.approx(theirs.value(expression), abs=1e-4)


def test_opti_again_after_changes():
    opti, x, r, *_ = ball()
    first = solve(opti)
    opti.set_initial(first.value_variables())
    assert solve(opti).stats()["iter_count"] <= 1
    opti.set_value(r, 10)
    assert solve(opti).value(x) == pytest.approx([1, 3])
    opti.subject_to(x[0] + x[1] ** 2 <= 2)
    assert solve(opti).value(x) == pytest.approx([1, 1])
    opti.minimize(x[0] + x[1])
    assert solve(opti).value(x) == pytest.approx([-1, -1])
    assert first.value(x) == pytest.approx([1, 2])


def test_opti_names_the_lines_that_conflict():
    opti, x, *_ = ball()
    opti.subject_to(x[0] + x[1] >= 4)
    with pytest.warns(OptimizeWarning, match="Infeasible"):
        solution = solve(opti)
    lines = {int(each.name.removeprefix("test_casadi.py:").partition("[")[0]) for each in solution.explain().conflict}
    first, own = ball.__code__.co_firstlineno, test_opti_names_the_lines_that_conflict.__code__.co_firstlineno
    assert {first + 4, own + 2} <= lines and not solution.stats()["success"]
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="integer"):
        solve(opti)


@pytest.mark.parametrize("function", [nlpsol, solve])
def test_a_docstring(function):
    (test,) = doctest.DocTestFinder().find(function)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted > failed == 0
