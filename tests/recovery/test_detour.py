"""Runs that crawl: the detour along the central path, and the end of steps that gain next to nothing."""

import numpy as np
import pytest
from checks import assert_certificate, assert_kkt
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from sqpdust._recovery.barrier.phase import Detour

import sqpdust
from sqpdust._driver import run, triggers
from sqpdust._output.progress import Progress
from sqpdust._recovery.barrier import schedule as choice
from sqpdust._recovery.outcomes import Ending
from sqpdust._steps.penalty_models import PenaltyModels


def net(side, slack=1.8):
    """A square net of strings that hangs from its corners. Which strings are taut shows only at the end."""
    k = side * side
    step = sparse.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side))
    strings = sparse.vstack([sparse.kron(step, sparse.identity(side)), sparse.kron(sparse.identity(side), step)])
    spans = sparse.csr_array(sparse.block_diag([strings] * 3))
    total = sparse.csr_array(sparse.hstack([sparse.identity(strings.shape[0])] * 3))
    x0 = np.concatenate([*np.divmod(np.arange(k), side), np.zeros(k)])
    is_corner, weights = np.tile(np.isin(np.arange(k), [0, side - 1, k - side, k - 1]), 3), np.repeat([0, 0, 1.0], k)
    lengths = NonlinearConstraint(
        lambda x: total @ (spans @ x) ** 2,
        -np.inf,
        slack**2,
        lambda x: sparse.csr_array(total @ sparse.diags(2 * (spans @ x)) @ spans),
        lambda x, v: sparse.csr_array(spans.T @ sparse.diags(2 * np.tile(v, 3)) @ spans),
    )
    return {
        "fun": lambda x: weights @ x,
        "x0": x0,
        "jac": lambda x: weights,
        "hess": lambda x: sparse.csr_array((3 * k, 3 * k)),
        "bounds": Bounds(np.where(is_corner, x0, -np.inf), np.where(is_corner, x0, np.inf)),
        "constraints": [lengths],
    }


@pytest.fixture
def detours(monkeypatch):
    taken = []
    monkeypatch.setattr(choice, "Detour", lambda *arguments: taken.append(Detour(*arguments)) or taken[-1])
    return taken


@pytest.fixture
def at_once(monkeypatch):
    """The first review sends any run on a detour."""
    monkeypatch.setattr(triggers, "WINDOW", 2)
    monkeypatch.setattr(triggers, "SLOW", 0)
    monkeypatch.setattr(choice, "DEAR", 0)
    monkeypatch.setattr("sqpdust._driver.run.Progress", type("Slow", (Progress,), {"is_slow": lambda *_: True}))
    monkeypatch.setattr(choice.Detours, "_is_nearly_done", lambda *_: False)


@pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco, sqpdust.steering])
def test_a_hanging_net(method, detours):
    problem, seen = net(16), []
    result = minimize(**problem, method=method, callback=lambda x: seen.append(x))
    assert_kkt(problem, result)
    assert detours[0].has_arrived
    assert len(seen) == result.nit < 120


@pytest.mark.parametrize("kind", ["hess", "hessp"])
def test_every_method_goes_on_from_a_detour(method, kind, detours, at_once):
    problem = net(7)
    if kind == "hessp":
        problem |= {"hess": None, "hessp": lambda x, p: 0 * p}
    assert_kkt(problem, minimize(**problem, method=method))
    assert detours[0].has_arrived


def test_a_conflict_is_still_certified(detours, at_once):
    problem = net(7)
    problem["constraints"].append(LinearConstraint(np.eye(147)[122], ub=-30))  # Lower than the strings reach.
    assert_certificate(problem, minimize(**problem, method=sqpdust.dust))
    assert not detours[0].has_arrived


def test_a_callback_stops_a_detour(detours, at_once):
    def stop(x):
        if detours:
            raise StopIteration

    assert minimize(**net(7), method=sqpdust.dust, callback=stop).status == sqpdust.Status.CALLBACK


@pytest.mark.parametrize("options", [{"as_published": True, "maxiter": 120, "qp_solver": "sparse"}, {"maxiter": 60}])
def test_no_detour_as_published_or_on_a_small_budget(options, detours, at_once):
    minimize(**net(7), method=sqpdust.dust, options=options)
    assert not detours


def test_kept_rows_are_never_left(detours, at_once):
    problem = net(7)
    problem["constraints"][0].keep_feasible = True
    minimize(**problem, method=sqpdust.dust, options={"maxiter": 120})
    assert not detours


def test_a_detour_from_the_start(method, detours, at_once, monkeypatch):
    """Equalities alone have no path to follow from where the run is."""
    monkeypatch.setattr(choice, "LONG", 2)
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x[None], lambda x, v: 2 * v[0] * np.eye(3))
    problem = {
        "fun": lambda x: np.sum(np.diff(x) ** 4) + x[0],
        "x0": np.array([-30.0, 20.0, 10.0]),
        "jac": lambda x: np.diff(4 * np.diff(x) ** 3, prepend=0, append=0) * -1 + [1, 0, 0],
        "hess": lambda x: (D := np.diff(np.eye(3), axis=0)).T * 12 * np.diff(x) ** 2 @ D,
        "constraints": [sphere],
    }
    assert_kkt(problem, minimize(**problem, method=method))
    assert len(detours) == 1
    assert detours[0].start.iterate.point.user_x == pytest.approx(problem["x0"])


def test_steps_that_gain_next_to_nothing_end_the_run():
    """The model overstates the curvature a hundredfold, so each step closes a hundredth of the distance."""
    options = {"maxiter": 90}  # Too few for a detour, and for the last digits.
    problem = {"fun": lambda x: x @ x / 2, "jac": lambda x: x, "hess": lambda x: 100 * np.eye(2), "constraints": []}
    result = minimize(
        **problem, x0=np.array([1.0, 1e-4]), bounds=[(1, 2), (-1, 1)], method=sqpdust.dust, options=options
    )
    assert result.success
    assert result.fun == pytest.approx(0.5, abs=1e-6)


def test_a_run_that_stalls_after_a_fruitless_detour_ends_at_its_own_point(detours, at_once, monkeypatch):
    seen, before = [], []
    monkeypatch.setattr(choice, "_is_better", lambda _, __, at, best: before.append(at.iterate.point.user_x))

    class Stalling(PenaltyModels):
        def search(self, *given):
            return None if before else super().search(*given)

    monkeypatch.setattr("sqpdust._methods.dust.PenaltyModels", Stalling)
    resolve = run.resolve
    monkeypatch.setattr(run, "resolve", lambda context: Ending(sqpdust.Status.SUCCESS) if before else resolve(context))
    result = minimize(**net(7), method=sqpdust.dust, callback=lambda x: seen.append(x.copy()))
    assert np.array_equal(result.x, before[0])
    assert np.array_equal(seen[-1], before[0])
    assert len(seen) == result.nit


def test_dear_subproblems_bring_the_detour_forward(detours):
    """The method's iterations each take an interior solve here, so a few of them cost what the whole detour does."""
    before = []
    result = minimize(**net(24), method=sqpdust.dust, callback=lambda x: before.append(not detours))
    assert result.success and detours
    assert sum(before) < triggers.SLOW
