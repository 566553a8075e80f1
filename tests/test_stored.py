"""What users stored with an earlier release still opens. The files are numbered by the release that made them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from problems import HS71_X, chain, hs71
from scipy.optimize import OptimizeWarning, minimize

import sqpdust

pytestmark = pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.0.0", reason="NumPy 2 wrote the arrays")


@pytest.fixture(params=[1, 2])
def stored(request):
    return lambda name: pickle.loads((Path(__file__).parent / "data" / f"{name}-{request.param}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["solved", "infeasible", "stopped"])
def test_results_and_reports(stored, name):
    result, (reports, texts) = stored("results")[name], stored("reports")
    assert str(sqpdust.explain(result)) == str(reports[name]) == texts[name]
    assert reports[name].kinks == reports[name].notes == ()
    assert len(sqpdust.plot(result)[0].lines[0].get_ydata()) == result.nit + 1


def test_warm_starts(stored, method):
    results = stored("results")
    for problem, earlier in ((hs71(1), results["solved"]), (chain(62, 1), results["sparse"])):
        result = minimize(**problem | {"x0": earlier.x}, method=method, options={"warm_start": earlier})
        assert result.success
        assert result.x == pytest.approx(earlier.x, abs=1e-4)
    for earlier in (results["stopped"], results["infeasible"]):
        assert minimize(**hs71(1), method=method, options={"warm_start": earlier}).x == pytest.approx(HS71_X, abs=1e-5)


def test_a_comparison(stored):
    comparison, text = stored("comparison")
    assert str(comparison) == text
    assert len(sqpdust.plot(comparison)[0].lines) == 2


def test_a_result_on_a_kink():
    result, report, text = pickle.loads((Path(__file__).parent / "data" / "kink-2.pickle").read_bytes())
    assert str(sqpdust.explain(result)) == str(report) == text
    assert report.kinks == ("fun",)
    with pytest.warns(OptimizeWarning, match="on a kink"):
        sqpdust.sensitivity(lambda p: {"fun": lambda x: abs(x[0] - p) + x[1] ** 2}, 1.0, result)
