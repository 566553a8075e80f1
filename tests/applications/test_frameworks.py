"""The optional libraries of docs/frameworks.md, whose recipes run with the other pages."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from problems import ineq
from scipy.optimize import minimize

import sqpdust

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
@pytest.mark.parametrize("has_gradient", [False, True])
def test_single_precision_values(method, library, has_gradient):
    module = pytest.importorskip(library)
    more = {"requires_grad": True} if library == "torch" else {}

    def lifted(function):
        return lambda x: function(module.asarray(x, dtype=module.float32, **more) - 2)

    jac = lifted(lambda x: 2 * x) if has_gradient else None
    result = minimize(
        lifted(lambda x: x @ x),
        [0.3, 0.1],
        jac=jac,
        constraints=ineq(lifted(lambda x: -2 - x.sum()), jac=jac and lifted(lambda x: 0 * x - 1)),
        method=method,
    )
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-5 if has_gradient else 2e-3)


def test_the_sparse_example_of_jax():
    pytest.importorskip("asdex")
    # In a process of its own, since it switches JAX to double precision.
    run = subprocess.run([sys.executable, EXAMPLES / "jax_sparse.py"], capture_output=True, text=True, check=True)
    assert "terminated successfully" in run.stdout and "sags by 0.5026" in run.stdout


def test_the_openmdao_driver(tmp_path, monkeypatch):
    pytest.importorskip("openmdao")
    from openmdao_driver import tin

    monkeypatch.chdir(tmp_path)
    assert tin(most_height=20).get_val("size") == pytest.approx(np.array([1, 2]) * (500 / np.pi) ** (1 / 3), rel=1e-5)
    assert sqpdust.explain(tin(most_height=5).driver.solution).conflict[0].name == "volume"


@pytest.mark.parametrize("linear", [False, True])
def test_the_openmdao_driver_with_indices_units_and_a_maximum(tmp_path, monkeypatch, linear):
    om = pytest.importorskip("openmdao.api")
    from openmdao_driver import SqpdustDriver

    monkeypatch.chdir(tmp_path)
    problem = om.Problem(reports=False)
    formulas = om.ExecComp(
        ["gain = -sum((x - 3)**2)", "total = sum(x)"], x={"val": np.ones(3), "units": "m"}, total={"units": "m"}
    )
    problem.model.add_subsystem("model", formulas, promotes=["*"])
    problem.model.add_design_var("x", indices=[0, 2], upper=[150, 900], units="cm")
    problem.model.add_objective("gain", scaler=-1)
    problem.model.add_constraint("total", equals=5000, units="mm", linear=linear)
    problem.driver = SqpdustDriver(problem, sqpdust.fonco)
    problem.setup()
    assert problem.run_driver().success
    assert problem.get_val("x") == pytest.approx([1.5, 1, 2.5], abs=1e-5)
    assert problem.driver.solution.jac == pytest.approx([-0.03, -0.01], abs=1e-6)
