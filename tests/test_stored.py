"""What users stored with an earlier release still opens. The files were made by the release of format 1."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from problems import HS71_X, chain, hs71
from scipy.optimize import minimize

import sqpdust

pytestmark = pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.0.0", reason="NumPy 2 wrote the arrays")


def stored(name):
    return pickle.loads((Path(__file__).parent / "data" / f"{name}-1.pickle").read_bytes())


@pytest.mark.parametrize("name", ["solved", "infeasible", "stopped"])
def test_results_and_reports(name):
    result, (reports, texts) = stored("results")[name], stored("reports")
    assert str(sqpdust.explain(result)) == str(reports[name]) == texts[name]
    assert reports[name].kinks == ()
    assert len(sqpdust.plot(result)[0].lines[0].get_ydata()) == result.nit + 1


def test_warm_starts(method):
    results = stored("results")
    for problem, earlier in ((hs71(1), results["solved"]), (chain(62, 1), results["sparse"])):
        result = minimize(**problem | {"x0": earlier.x}, method=method, options={"warm_start": earlier})
        assert result.success
        assert result.x == pytest.approx(earlier.x, abs=1e-4)
    for earlier in (results["stopped"], results["infeasible"]):
        assert minimize(**hs71(1), method=method, options={"warm_start": earlier}).x == pytest.approx(HS71_X, abs=1e-5)


def test_a_comparison():
    comparison, text = stored("comparison")
    assert str(comparison) == text
    assert len(sqpdust.plot(comparison)[0].lines) == 2
