import numpy as np
import pytest
from models import KINDS, as_sparse, cold, interior_solver, lower_bound, random_model, replace, shape_of, value_at
from scipy import sparse

from sqpdust._arrays import LowRank, Operator
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.model import EXACT, Goal, Model


@pytest.fixture(params=["active-set", "sparse", "interior", "coordinate", "majorant"])
def solve(request):
    def solve(model, goal=EXACT):
        model = as_sparse(model) if request.param in ("sparse", "interior", "majorant") else model
        if request.param == "interior":
            return interior_solver(model).solve(model, cold(model), goal)
        name = "coordinate" if request.param == "majorant" else request.param
        return quadratic_solver(shape_of(model), name, model.softness is not None).solve(model, cold(model), goal)

    return solve


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rho", [0.0, 1e-2, 1.0])
def test_the_duality_gap_closes(solve, kind, rho):
    for seed in range(15):
        model = random_model(seed, kind, rho)
        step = solve(model)
        assert step.value(rho) == pytest.approx(value_at(model, step.d), abs=1e-8)
        assert step.value(rho) - lower_bound(model, step.d, step.y) <= 1e-6


def test_an_inexact_solve_makes_its_share_of_the_reduction(solve):
    for seed in range(20):
        model = random_model(seed, "regular")
        at_rest = model.violation(model.c)
        best, step = solve(model).value(1.0), solve(model, Goal(at_rest, 0.3, np.inf))
        assert at_rest - value_at(model, step.d) >= 0.7 * (at_rest - best) - 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_soft_constraints_solve_the_stabilized_system(solve, kind):
    model = random_model(1, kind)
    m, n = model.J.shape
    free, wide = np.full(m, np.inf), np.full(n, 1e3)
    model = replace(model, y_min=-free, y_max=free, lower=-wide, upper=wide, softness=np.full(m, 0.1))
    expected = np.linalg.solve(
        np.block([[model.H, model.J.T], [model.J, -0.1 * np.eye(m)]]), -np.append(model.g, model.c)
    )
    step = solve(model)
    assert np.append(step.d, step.y) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("solve", ["active-set", "sparse", "coordinate", "majorant"], indirect=True)
def test_curvature_counts_only_on_the_working_set(solve):
    H, J, box = np.diag([-1.0, 2.0]), np.array([[1.0, 0.0]]), np.full(2, 9.0)
    step = solve(Model(1.0, np.array([0.0, 2.0]), H, np.array([0.1]), J, -np.ones(1), np.ones(1), -box, box))
    assert step.shift == 0
    assert step.d == pytest.approx([-0.1, -1])


@pytest.mark.parametrize("seed", range(10))
def test_an_indefinite_model_gives_a_direction_of_descent(solve, seed):
    model = random_model(seed, "regular")
    step = solve(replace(model, H=model.H - 3 * np.eye(model.g.size)))
    assert value_at(replace(model, H=None), step.d) < model.violation(model.c)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("field", ["g", "H", "c", "J"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_kernels_survive_values_that_are_not_finite(solve, field, bad):
    model = random_model(0, "regular")
    getattr(model, field).flat[0] = bad
    step = solve(model)
    assert ((model.lower <= step.d) & (step.d <= model.upper)).all()


@pytest.mark.parametrize("convert", [lambda model: model, as_sparse])
def test_a_warm_working_set_needs_no_change(convert):
    for seed in range(10):
        model = convert(random_model(seed, "regular"))
        first = quadratic_solver(shape_of(model)).solve(model, cold(model))
        again = quadratic_solver(shape_of(model)).solve(model, first.state)
        assert again.nit == 1
        assert again.d == pytest.approx(first.d, abs=1e-9)


@pytest.mark.parametrize("kind", ["low rank", "operator"])
@pytest.mark.parametrize("name", ["sparse", "coordinate"])
def test_hessians_that_are_never_formed(kind, name):
    for seed in range(10):
        model = random_model(seed, "regular")
        V = np.random.default_rng(seed).normal(size=(2, model.g.size)) * [[0.1], [1]]
        formed = replace(model, H=np.eye(model.g.size) + V.T @ np.diag([-1, 1]) @ V)
        H = LowRank(1.0, V, np.array([-1.0, 1.0])) if kind == "low rank" else Operator(formed.H.dot, 1.0)
        implicit = replace(model, H=H, J=sparse.csr_array(model.J))
        step = quadratic_solver(shape_of(implicit), name).solve(implicit, cold(model))
        assert step.d == pytest.approx(quadratic_solver(shape_of(formed)).solve(formed, cold(model)).d, abs=1e-6)


def test_interior_iterations_do_not_grow_with_the_changes_of_the_working_set():
    def iterations(n):
        """A string that rests on an obstacle, which sweeps release one contact at a time."""
        H = sparse.csr_array(sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)))
        none = np.zeros(0)
        model = Model(
            1.0, np.full(n, 50 / n**2), H, none, sparse.csr_array((0, n)), none, none, -np.ones(n), np.ones(n)
        )
        step = quadratic_solver(shape_of(model)).solve(model, cold(model))
        assert (step.d < -1 + 1e-6).mean() == pytest.approx(0.6, abs=0.02)
        return step.nit

    assert iterations(5000) <= 1.5 * iterations(200)


def test_a_limit_interrupts_a_long_solve():
    def expired():
        raise TimeoutError

    random, n = np.random.default_rng(0), 300
    model = Model(
        1.0,
        random.normal(size=n),
        np.eye(n),
        random.normal(size=n),
        random.normal(size=(n, n)),
        np.zeros(n),
        np.ones(n),
        -np.ones(n),
        np.ones(n),
    )
    for each in (model, as_sparse(model)):
        with pytest.raises(TimeoutError):
            quadratic_solver(shape_of(each, expired)).solve(each, cold(each))


def test_momentum_makes_sweeps_grow_with_the_root_of_the_condition_number():
    def sweeps(m, plain):
        """The constraints are differences, so the dual's condition number is about m squared."""
        J, H = (
            sparse.csr_array(sparse.diags([1.0, -1.0], [0, 1], shape=(m, m + 1))),
            LowRank(1.0, np.zeros((0, m + 1)), np.zeros(0)),
        )
        wide = np.full(m + 1, 1e6)
        model = Model(1.0, np.linspace(-1, 1, m + 1), H, np.zeros(m), J, -wide[1:], wide[1:], -wide, wide)
        step = quadratic_solver(shape_of(model), "coordinate", plain_sweeps=plain).solve(model, cold(model))
        assert step.d == pytest.approx(0, abs=1e-9)
        return step.nit

    assert sweeps(80, 0) < 6 * sweeps(20, 0)
    assert sweeps(80, 10**6) > 10 * sweeps(20, 10**6)
