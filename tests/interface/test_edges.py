"""Size, limits, odd input and other libraries."""

import functools
import io
import multiprocessing
import tracemalloc
from collections import UserDict
from contextlib import contextmanager

import numpy as np
import pytest
from checks import solved
from problems import ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

import sqpdust

DISC = ineq(lambda x: 1 - x @ x)


ON_DISC = [0.5**0.5] * 2


ROSEN_ON_DISC = [0.78641515, 0.61769831]


def bowl(centre):
    return {"fun": lambda x: (x - centre) @ (x - centre), "jac": lambda x: 2 * (x - centre)}


@contextmanager
def room(megabytes):
    """No more than this may be allocated at once."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


def tall(method, m, start, **options):
    """A projection on m random half-spaces in 20 variables, from `start` times the point to project."""
    random = np.random.default_rng(0)
    A, centre = random.normal(size=(m, 20)), 3 * random.normal(size=20)
    return minimize(
        x0=start * centre, method=method, constraints=LinearConstraint(A, ub=1), options=options, **bowl(centre)
    )


# False claims.


def test_warm_start_after_a_row_shrinks(method):
    """The earlier run's units do not let a row in tiny units be ignored. A cold start gets this right."""

    def run(size, **options):
        return minimize(
            lambda x: np.sum((x - [3, 4]) ** 2),
            [0.1, 0.2],
            method=method,
            options=options,
            constraints=ineq(lambda x: size * (4 - x @ x)),
        )

    solved(run(1e-10), [1.2, 1.6])
    solved(run(1e-10, warm_start=run(1.0)), [1.2, 1.6])


def test_warm_start_from_an_unbounded_run(method):
    """One unbounded member of a sweep does not spoil the next."""
    earlier = minimize(lambda x: -x[0], [0.0, 0.0], method=method, constraints=ineq(lambda x: 1 - x[1]))
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [0.1, 0.2],
        method=method,
        constraints=ineq(lambda x: 4 - x @ x),
        options={"warm_start": earlier},
    )
    solved(result, [1.2, 1.6])


def test_masked_value(method):
    """np.ma.log gives `masked` outside its domain, which is not the value 0."""
    solved(minimize(lambda x: 10 * x[0] - np.ma.log(x[0]) + 5, [1.0], method=method), [0.1])


# Size, time and memory.


def test_explain_with_many_variables_and_one_row(method):
    """One active row among 30,000 variables needs no 30,000-by-30,000 matrix."""
    n = 30_000
    result = minimize(
        x0=np.zeros(n), method=method, constraints=LinearConstraint(np.ones((1, n)), 1, 1), **bowl(np.linspace(0, 1, n))
    )
    with room(1000):
        assert len(sqpdust.explain(result).active) == 1


@pytest.mark.slow
def test_many_more_rows_than_variables(method):
    """20 variables and 100,000 rows are 2,000,000 entries, far below the limit."""
    with room(1500):
        result = tall(method, 100_000, 0)
    assert result.success and abs(result.fun - 99.8335) < 1e-3


def test_workers_hold_few_points():
    """Differences with `workers` do not keep all n points of n entries at once."""
    method = sqpdust.dust
    n = 10_000
    with room(400):
        minimize(lambda x: (x - 1) @ (x - 1), np.zeros(n), method=method, options={"workers": map, "maxiter": 0})


def test_compare_spares_trust_constr_a_huge_matrix():
    """Without Hessians trust-constr allocates n by n, so it is skipped as SLSQP is."""
    n = 30_000
    with room(1000):
        rows = sqpdust.compare(
            x0=np.zeros(n),
            constraints=LinearConstraint(sparse.eye(n).tocsr(), ub=0.5),
            methods=["trust-constr"],
            **bowl(1),
        ).rows
    assert rows[0]["outcome"] == "skipped"


# Other libraries.


def test_pool_with_a_local_constraint(method):
    """A function that a pool cannot pickle is differenced here."""
    with multiprocessing.Pool(2) as pool:
        result = minimize(
            rosen, [0, 0], method=method, constraints=ineq(lambda x: 1 - x @ x), options={"workers": pool.map}
        )
    solved(result, ROSEN_ON_DISC)


def test_pool_with_another_wording(method):
    """The error's words differ between versions of Python."""

    def local(x):
        return 1 - x @ x

    def pool_map(task, jobs):
        if any(fun is local for fun, _ in task.args[0]):
            raise AttributeError("Can't get local object 'f.<locals>.local'")
        return map(task, jobs)

    solved(
        minimize(rosen, [0, 0], method=method, constraints=ineq(local), options={"workers": pool_map}), ROSEN_ON_DISC
    )


def test_bounds_edited_in_place(method):
    """`bounds.ub = [...]`, as in a sweep or in branch and bound, works in SLSQP and trust-constr."""
    bounds = Bounds([0, 0], [5, 5])
    for bounds.ub in ([1, 1], 1.0):
        solved(minimize(x0=[0, 0], method=method, bounds=bounds, **bowl(2)), [1, 1])


@pytest.mark.slow
def test_floating_point_errors_raise(method):
    """np.seterr(all="raise"), set to debug one's own functions, does not stop a sparse run on an underflow of ours."""
    n = 300
    pairs = LinearConstraint(sparse.eye(n - 1, n) + sparse.eye(n - 1, n, k=1), ub=1)
    with np.errstate(all="raise"):
        assert minimize(
            x0=np.zeros(n), method=method, bounds=Bounds(0, 0.9), constraints=pairs, **bowl(np.arange(n) / n)
        ).success
        assert minimize(
            rosen, np.zeros(n), jac=rosen_der, method=method, bounds=Bounds(-1, 0.9), constraints=pairs
        ).success


# Bad input and reports.


def test_huge_value_is_not_called_infinite(method):
    """exp(240) = 1.7e104 is finite."""
    assert "is not finite" not in minimize(lambda x: 2 * np.cosh(x[0]), [240.0], method=method).message


def test_counts_line_up_with_constr(method):
    """As in trust-constr, `constr_nfev` has an entry for the bounds, since `constr` and `v` have."""
    result = minimize(x0=[0, 0], method=method, bounds=[(0, 5)] * 2, constraints=DISC, **bowl(2))
    assert len(result.constr_nfev) == len(result.constr), f"{len(result.constr_nfev)} and {len(result.constr)}"


def test_compare_with_an_array_of_constraints(method):
    """`minimize` takes one, such as np.append(rows, row) gives."""
    assert (
        sqpdust.compare(rosen, [0, 0], methods=[method], constraints=np.array([DISC, DISC])).rows[0]["outcome"]
        == "solved"
    )


def test_compare_two_settings_of_one_method(method):
    """Both rows name the status."""
    rows = sqpdust.compare(rosen, [0, 0], methods=[functools.partial(method, maxiter=k) for k in (2, 3)]).rows
    assert [row["outcome"] for row in rows] == ["iteration limit"] * 2, [row["outcome"] for row in rows]


def test_names_in_the_legend_stay_text():
    """matplotlib leaves out a label that starts with _, and reads $...$ as mathematics."""
    method = sqpdust.dust
    for name in ("_mine", "$x^$"):
        wrapper = functools.partial(method)
        wrapper.__name__ = name
        panel = sqpdust.plot(sqpdust.compare(rosen, [0, 0], methods=[method, wrapper]))[0]
        panel.figure.savefig(io.BytesIO())
        assert len(panel.get_legend().get_texts()) == 2, f"{name} is missing from the legend"


def test_names_stay_text_in_a_notebook():
    row = ineq(lambda x: x - 2, name="$5 to $9")
    assert "$5 to $9" not in sqpdust.explain(sqpdust.dust(np.sum, [0], bounds=[(0, 1)], constraints=row))._repr_html_()


def test_explain_a_long_conflict():
    n = 3000
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[0], upper[-1] = 0, n / 2
    rises = LinearConstraint(sparse.eye(n - 1, n, k=1) - sparse.eye(n - 1, n), 1, np.inf)
    result = sqpdust.dust(x0=np.zeros(n), bounds=Bounds(lower, upper), constraints=rises, **bowl(0))
    assert len(sqpdust.explain(result).conflict) == n + 1


def test_explain_picks_one_of_two_long_conflicts():
    n = 150
    budgets = LinearConstraint(np.kron(np.eye(2), np.ones(n)), 2 * n)
    result = sqpdust.dust(x0=np.zeros(2 * n), bounds=Bounds(0, 1), constraints=budgets, **bowl(0))
    assert len(sqpdust.explain(result).conflict) == n + 1


def test_a_pattern_with_a_dense_row_needs_no_table():
    n = 2000
    pattern = sparse.vstack([sparse.eye(n), np.ones((1, n))])
    rows = NonlinearConstraint(lambda x: np.append(x, x.mean()), -np.inf, 1, finite_diff_jac_sparsity=pattern)
    with room(8 * n * n / 2**21):
        assert sqpdust.dust(x0=np.zeros(n), constraints=rows, **bowl(2)).success


def test_many_dicts_are_refused_as_one_is():
    rows = [ineq(lambda x, i=i: 1 - x[i]) for i in range(10_000)]
    with pytest.raises(ValueError, match="beyond the limit"):
        sqpdust.dust(x0=np.zeros(10_000), constraints=rows, **bowl(2))


def test_an_operator_as_a_jacobian():
    n = 4000
    jacobian = LinearOperator((1, n), lambda p: np.sum(p, keepdims=True), dtype=np.float32)
    with room(8 * n * n / 2**21):
        result = sqpdust.dust(
            x0=np.zeros(n), constraints=NonlinearConstraint(np.sum, n, n, lambda x: jacobian), **bowl(2)
        )
    solved(result, np.ones(n))


def test_complex_steps_need_complex_values(method):
    with pytest.raises(ValueError, match=r"`fun` of constraints\[0\] returned a real value"):
        minimize(x0=[3, 3], method=method, constraints=NonlinearConstraint(np.linalg.norm, 0, 1, jac="cs"), **bowl(2))
    with pytest.raises(ValueError, match="`fun` returned a real value"):
        minimize(np.linalg.norm, [3, 3], method=method, options={"finite_diff": "cs"})


@pytest.mark.parametrize("indices", [[0, 10**8], [1, 2], [-1, 0]])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix])
def test_a_sparse_index_out_of_range(kind, indices):
    matrix = kind(([1.0, 1.0], indices, [0, 1, 2]), shape=(2, 2))
    for changes, name in [
        ({"constraints": NonlinearConstraint(lambda x: x, -np.inf, 1, jac=lambda x: matrix)}, "`jac` of constraints"),
        ({"constraints": NonlinearConstraint(lambda x: x, 0, 1, finite_diff_jac_sparsity=matrix)}, "sparsity` of"),
        ({"constraints": LinearConstraint(matrix, 0, 1)}, "constraints"),
        ({"hess": lambda x: matrix}, "`hess`"),
    ]:
        with pytest.raises(ValueError, match=f"{name}.*indices"):
            sqpdust.dust(x0=[0, 0], **bowl(2), **changes)


def test_multipliers_trimmed_by_hand(method):
    earlier = minimize(x0=[0, 0], method=method, constraints=[DISC, DISC], **bowl(2))
    earlier.multipliers = earlier.multipliers[:1]
    solved(minimize(x0=[0, 0], method=method, constraints=DISC, options={"warm_start": earlier}, **bowl(2)), ON_DISC)


@pytest.mark.slow
@pytest.mark.parametrize("start_method", sorted(set(multiprocessing.get_all_start_methods()) - {"fork"}))
def test_workers_where_processes_do_not_fork(start_method):
    before = multiprocessing.get_start_method()
    multiprocessing.set_start_method(start_method, force=True)
    try:
        with pytest.warns(OptimizeWarning, match="cannot pickle"):
            solved(sqpdust.dust(rosen, [0, 0], constraints=DISC, workers=2), ROSEN_ON_DISC)
    finally:
        multiprocessing.set_start_method(before, force=True)


def test_what_slsqp_takes():
    options = {"maxiter": 1e3 / 3, "iprint": 1.0, "disp": 0.0, "workers": True}
    solved(sqpdust.dust(rosen, [0, 0], constraints=UserDict(DISC), **options), ROSEN_ON_DISC)


def test_the_users_errstate_holds_in_the_users_functions():
    with np.errstate(all="raise"), pytest.raises(FloatingPointError):
        sqpdust.dust(lambda x: np.log(x[0]), [1.0])


def test_stop_iteration_passes_through_a_map():
    def fun(x):
        return x @ x if x[0] == 1 else next(iter(()))

    with pytest.raises(StopIteration):
        sqpdust.dust(fun, [1.0, 1.0], workers=map)


def test_maxfev_counts_a_differenced_hessian():
    calls = []
    both = lambda x: calls.append(x) or (rosen(x), rosen_der(x))  # noqa: E731
    result = sqpdust.dust(both, np.zeros(8), jac=True, hess="2-point", maxfev=20)
    assert len(calls) == result.nfev <= 20
