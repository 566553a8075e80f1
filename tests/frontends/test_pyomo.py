import copy
import gc
import io
import pickle
import sys
from pathlib import Path

import pytest

pytest.importorskip("casadi")
pyo = pytest.importorskip("pyomo.environ")

from pyomo import kernel, mpec  # noqa: E402
from pyomo.contrib.solver.common.factory import SolverFactory  # noqa: E402
from pyomo.contrib.solver.common.util import NoOptimalSolutionError  # noqa: E402

import sqpdust.pyomo  # noqa: E402, F401

COMMAND = Path(sys.executable).with_name("sqpdust")


def disc(sense=pyo.minimize, kind=pyo.ConcreteModel):
    """The best value is ±(sqrt(2 r) + 3 cap), so its derivative by r is ±0.5 at r = 2."""
    model = kind()
    model.x, model.y = pyo.Var(["east", "north"], initialize=0.3), pyo.Var(bounds=(-1, 1))
    model.r = pyo.Param(initialize=2, mutable=True)
    model.square = pyo.Expression(expr=model.x["east"] ** 2 + model.x["north"] ** 2)
    model.loose = pyo.Constraint(expr=(-9, model.y + model.x["east"], 9))
    model.disc = pyo.Constraint(expr=model.square <= model.r)
    model.gain = pyo.Objective(expr=model.x["east"] + model.x["north"] + 3 * model.y, sense=sense)
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def assert_solved(model):
    side = -int(model.gain.sense)
    assert (model.x["east"].value, model.y.value) == pytest.approx((side, side), abs=1e-5)
    assert (model.dual[model.disc], model.dual[model.loose]) == pytest.approx((side / 2, 0), abs=1e-5)
    held = model.ipopt_zU_out if side > 0 else model.ipopt_zL_out
    assert (model.rc[model.y], held[model.y]) == pytest.approx((3, 3), abs=1e-5)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_and_duals_in_both_interfaces(method, sense):
    solver, options = pyo.SolverFactory("sqpdust"), {"method": method.__name__}
    pyo.assert_optimal_termination(solver.solve(model := disc(sense), options=options))
    assert_solved(model)
    assert solver.result.method == method.__name__
    assert {each.name: each.shadow_price for each in solver.explain().active} == pytest.approx(
        {"disc": -int(sense) / 2, "y": 3}, abs=1e-5
    )
    results = SolverFactory("sqpdust").solve(model := disc(sense), solver_options=options)
    assert_solved(model)
    assert results.incumbent_objective == pytest.approx(-5 * int(sense))


@pytest.mark.skipif(not COMMAND.exists(), reason="The command is not installed")
def test_through_the_command():
    solver = pyo.SolverFactory("asl:sqpdust", executable=str(COMMAND), options={"bound_duals": 1, "method": "steering"})
    pyo.assert_optimal_termination(solver.solve(model := disc(pyo.maximize)))
    assert_solved(model)


def test_loading_later():
    results = pyo.SolverFactory("sqpdust").solve(model := disc(), load_solutions=False, symbolic_solver_labels=True)
    assert model.x["east"].value == 0.3
    model.solutions.load_from(results)
    assert_solved(model)
    results = pyo.SolverFactory("sqpdust").solve(model := disc())
    model.solutions.store_to(results)
    assert pickle.loads(pickle.dumps(results)).solution.variable["y"]["Value"] == -1
    loader = SolverFactory("sqpdust").solve(model := disc(), load_solutions=False).solution_loader
    assert loader.get_duals([model.disc]) == pytest.approx({model.disc: -0.5}) and model.y.value is None


def test_a_conflict_has_the_models_names(method):
    model, solver = disc(), pyo.SolverFactory("sqpdust", options={"method": method.__name__})
    model.far = pyo.Constraint([1, 2], rule=lambda m, k: k * m.x["east"] + k * m.x["north"] >= 3)
    assert solver.solve(model).solver.termination_condition == "infeasible"
    assert {each.name for each in solver.explain().conflict} == {"disc", "far[1]"}
    with pytest.raises(NoOptimalSolutionError, match=r"far\[1\]"):
        SolverFactory("sqpdust").solve(model)


def test_names_outlive_the_callers_model():
    (solver := pyo.SolverFactory("sqpdust")).solve(disc())
    gc.collect()
    assert [each.name for each in solver.explain().active] == ["disc", "y"]


def test_conflicts_that_need_no_iteration():
    model, solver = disc(), pyo.SolverFactory("sqpdust")
    model.y.setlb(2)
    assert solver.solve(model).solver.termination_condition == "infeasible"
    assert [(each.name, each.limit) for each in solver.explain().conflict] == [("y", 2), ("y", 1)]
    model.y.fix(0), model.x.fix(1)
    assert solver.solve(model).solver.termination_condition == "infeasible" and "'y'" in str(solver.explain())
    model.y.setlb(0)
    pyo.assert_optimal_termination(solver.solve(model))
    model.x.fix(2)
    assert solver.solve(model).solver.termination_condition == "infeasible"
    assert [each.name for each in solver.explain().conflict] == ["disc"]
    assert SolverFactory("sqpdust").solve(pyo.ConcreteModel()).termination_condition.name == "emptyModel"


@pytest.mark.parametrize(
    ("objective", "options", "old", "new"),
    [
        (lambda m: m.x["east"], {"max_iter": 1}, "maxIterations", "iterationLimit"),
        (lambda m: m.x["east"], {"maxfev": 1}, "maxEvaluations", "iterationLimit"),
        (lambda m: m.x["east"], {"max_cpu_time": 0}, "maxTimeLimit", "maxTimeLimit"),
        (lambda m: m.x["east"], {"callback": lambda intermediate_result: True}, "userInterrupt", "interrupted"),
        (lambda m: m.free, {}, "unbounded", "unbounded"),
        (lambda m: pyo.log(m.y - 2), {}, "error", "error"),
    ],
)
def test_each_termination_condition(objective, options, old, new):
    model = disc()
    model.free = pyo.Var()
    model.gain.set_value(objective(model))
    results = pyo.SolverFactory("sqpdust").solve(model, options=options, load_solutions=False)
    assert results.solver.termination_condition == old and not pyo.check_optimal_termination(results)
    results = SolverFactory("sqpdust").solve(model, solver_options=options, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == new


def test_the_options_of_one_call_do_not_stay():
    solver = pyo.SolverFactory("sqpdust")
    solver.set_options("method=fonco")
    assert solver.solve(disc(), timelimit=0).solver.termination_condition == "maxTimeLimit"
    assert solver.solve(disc(), options_string="maxiter=0").solver.termination_condition == "maxIterations"
    pyo.assert_optimal_termination(solver.solve(disc()))
    assert solver.result.method == "fonco" and dict(solver.options) == {"method": "fonco"}


def test_the_log(capsys, tmp_path):
    pyo.SolverFactory("sqpdust").solve(disc())
    assert capsys.readouterr().out == ""
    pyo.SolverFactory("sqpdust").solve(disc(), tee=True, logfile=tmp_path / "log")
    assert "maxcv" in (log := capsys.readouterr().out) and log == (tmp_path / "log").read_text()
    assert SolverFactory("sqpdust").solve(disc(), tee=(stream := io.StringIO())).solver_log == stream.getvalue() == log


def test_a_second_solve_sees_every_change(method):
    model, solver = disc(), pyo.SolverFactory("sqpdust", options={"method": method.__name__})
    solver.solve(model), solver.solve(model)
    assert solver.result.nit <= 1
    for change, east in (
        (lambda: model.r.set_value(8), -2),
        (lambda: model.gain.set_sense(pyo.maximize), 2),
        (lambda: model.disc.set_value(model.square == 18), 3),
        (lambda: model.x["north"].fix(2**0.5), 4),
        (lambda: model.disc.deactivate(), 8),
    ):
        change()
        pyo.assert_optimal_termination(solver.solve(model))
        assert model.x["east"].value == pytest.approx(east, abs=1e-5)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_models_duals_start_the_run(sense):
    """With a linear objective, only the dual gives the first step its curvature."""
    iterations = []
    for factor in (0, 1):
        model, solver, side = disc(sense), pyo.SolverFactory("sqpdust"), -int(sense)
        model.x["east"], model.x["north"], model.y = side * 1.001, side * 0.999, side
        model.dual.direction, model.dual[model.disc] = pyo.Suffix.IMPORT_EXPORT, factor * side / 2
        solver.solve(model)
        assert_solved(model)
        iterations.append(solver.result.nit)
    assert iterations[1] <= 2 < iterations[0]


def test_scaling_factors_reach_the_method_and_not_the_answer():
    model, solver = disc(pyo.maximize), pyo.SolverFactory("sqpdust")
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.disc, 100), (model.loose, 0.1), (model.gain, 4), (model.x, 10)])
    solver.solve(model)
    assert_solved(model)
    assert (solver.result.fun, solver.result.constr[0][0]) == pytest.approx((-20, 200))
    finding = solver.explain().active[0]
    assert (finding.limit, finding.shadow_price) == pytest.approx((2, 0.5)) and "fun = 5" in solver.explain().summary


def test_a_start_on_a_singular_bound_is_moved_inside():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1e20))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 1)
    model.entropy = pyo.Objective(expr=sum(x * pyo.log(x) for x in model.x.values()))
    pyo.assert_optimal_termination(pyo.SolverFactory("sqpdust").solve(model))
    assert model.x[2].value == pytest.approx(1 / 3)


@pytest.mark.parametrize("first_flow", [0, 0.1, None])
def test_variables_without_values_start_inside_their_bounds(first_flow):
    """With nothing flowing, the balances of a stirred tank hold at any concentration, and that is a local solution."""
    model = pyo.ConcreteModel()
    model.inflow = pyo.Var(bounds=(0, None), initialize=first_flow)
    model.outflow, model.a, model.b = (pyo.Var(bounds=(0, None)) for _ in range(3))
    model.level = pyo.Constraint(expr=model.inflow == model.outflow)
    model.of_a = pyo.Constraint(expr=5 * model.inflow == (model.outflow + 1) * model.a)
    model.of_b = pyo.Constraint(expr=0.01 * model.inflow + model.a == model.outflow * model.b)
    model.miss = pyo.Objective(expr=(model.inflow - 0.3) ** 2)
    pyo.assert_optimal_termination(pyo.SolverFactory("sqpdust").solve(model))
    assert (model.inflow.value, model.a.value) == pytest.approx((0.3, 1.5 / 1.3))


def test_a_solution_on_a_bound_is_not_moved_by_the_next_solver():
    model = disc()
    model.y.setlb(0)
    for _ in range(2):
        pyo.assert_optimal_termination((solver := pyo.SolverFactory("sqpdust")).solve(model))
    assert model.y.value == 0 and solver.result.nit == 0


def test_a_start_of_zeros_is_moved_and_a_hopeless_one_is_named():
    model, solver = disc(), pyo.SolverFactory("sqpdust")
    model.x.set_values({"east": None, "north": None})
    model.disc.set_value(pyo.sqrt(model.square) <= 2**0.5)
    pyo.assert_optimal_termination(solver.solve(model))
    model.hopeless = pyo.Constraint(expr=pyo.log(model.y - 5) <= 1)
    solver.solve(model)
    assert "gradient of hopeless is not finite" in solver.explain().advice


def test_a_used_solver_can_be_copied():
    (solver := pyo.SolverFactory("sqpdust", options={"method": "fonco"})).solve(disc())
    for twin in (copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        twin.solve(model := disc())
        assert_solved(model)
        assert twin.result.method == "fonco"


def test_a_block_and_a_kernel_model():
    whole = pyo.ConcreteModel()
    whole.part = disc(kind=lambda: pyo.Block(concrete=True))
    pyo.SolverFactory("sqpdust").solve(whole.part)
    assert_solved(whole.part)
    model = kernel.block()
    model.x, model.dual = kernel.variable(), kernel.suffix(direction=kernel.suffix.IMPORT)
    model.least, model.cost = kernel.constraint(model.x >= 2), kernel.objective(model.x**2)
    pyo.SolverFactory("sqpdust").solve(model)
    assert (model.x.value, model.dual[model.least]) == pytest.approx((2, 4))


def complementarity(model):
    model.pair = mpec.Complementarity(expr=mpec.complements(model.y >= 0, model.x["east"] >= 0))


def external_function(model):
    model.f = pyo.ExternalFunction(library="steam.so", function="enthalpy")
    model.gain.set_value(model.f(model.y))


@pytest.mark.parametrize(
    ("spoil", "name"),
    [
        (lambda m: setattr(m.x["north"], "domain", pyo.Integers), r"x\[north\]"),
        (lambda m: m.add_component("either", pyo.SOSConstraint(var=m.x, sos=1)), "either"),
        (lambda m: m.add_component("cost", pyo.Objective(expr=m.y)), "gain, cost"),
        (complementarity, "pair"),
        (lambda m: complementarity(m) or pyo.TransformationFactory("mpec.nl").apply_to(m), "complementarity.*pair"),
        (external_function, "enthalpy"),
    ],
)
def test_what_is_refused_is_named(spoil, name):
    spoil(model := disc())
    with pytest.raises(ValueError, match=name):
        pyo.SolverFactory("sqpdust").solve(model)


def test_integers_on_request():
    model = disc()
    model.x.domain = pyo.Integers
    pyo.SolverFactory("sqpdust").solve(model, options={"relax_integrality": True})
    assert_solved(model)
