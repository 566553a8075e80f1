import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def test_the_example(capsys):
    cp = pytest.importorskip("cvxpy")
    runpy.run_path(Path(__file__).parents[2] / "examples" / "cvxpy_solver.py", run_name="__main__")
    assert capsys.readouterr().out == "optimal: the largest eigenvalue is 4.000000\n"
    X, target = cp.Variable((2, 3), bounds=[0.01, 5]), np.arange(1.0, 7).reshape(2, 3)
    cp.Problem(cp.Minimize(cp.sum(X - cp.multiply(target, cp.log(X))))).solve(nlp=True, solver="SQPDUST")
    assert X.value == pytest.approx(np.minimum(target, 5), abs=1e-4)
    (problem := cp.Problem(cp.Minimize(cp.sum(X)), [cp.sum(cp.exp(X)) <= 1])).solve(nlp=True, solver="SQPDUST")
    assert problem.status == cp.INFEASIBLE
