"""What users stored with an earlier release still opens. The files are numbered by the release that made them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from problems import HS71_X, chain, hs71
from scipy.optimize import OptimizeWarning, minimize

import sqpdust

pytestmark = pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.0.0", reason="NumPy 2 wrote the arrays")


def opened(name):
    return pickle.loads((Path(__file__).parent / "data" / f"{name}.pickle").read_bytes())


@pytest.fixture(params=[1, 2])
def stored(request):
    return lambda name: opened(f"{name}-{request.param}")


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
    result, report, text = opened("kink-2")
    assert str(sqpdust.explain(result)) == str(report) == text
    assert report.kinks == ("fun",)
    with pytest.warns(OptimizeWarning, match="on a kink"):
        sqpdust.sensitivity(lambda p: {"fun": lambda x: abs(x[0] - p) + x[1] ** 2}, 1.0, result)


def test_a_fit():
    (best, covariance, info, message, code), text, failure, total = opened("fit-2")
    assert best == pytest.approx([2.51, 1.3, 0.49], abs=0.01) and covariance.shape == (3, 3)
    assert (message, code) == (info["result"].message, 1) and list(info["fvec"]) == list(info["result"].residuals)
    assert str(sqpdust.explain(info["result"])) == text
    assert len(sqpdust.explain(failure.result).conflict) == 2
    assert total(np.array([np.pi / 2])) == pytest.approx(0.75)
    assert sqpdust.dust(total, [3.0]).x == pytest.approx([np.pi])


def test_a_multistart():
    result = opened("multistart-2")
    assert [each.x[0] for each in result.minima] == pytest.approx([-1.012, 0.987], abs=1e-3)
    assert "best of 6 runs" in str(sqpdust.explain(result))


def test_a_sensitivity():
    slopes, text = opened("sensitivity-2")
    assert repr(slopes) == text
    assert slopes.fun == pytest.approx([3.6, 4.8, -6], rel=1e-4) and slopes.x.shape == (2, 3)


def test_a_sparse_inverse_hessian():
    """That of diag(1, ..., 130), along a fixed sum."""
    spread = 1 / np.arange(1.0, 131)
    wanted = np.diag(spread) - np.outer(spread, spread) / spread.sum()
    assert opened("hess_inv-2") @ np.eye(130) == pytest.approx(wanted, abs=1e-8)
