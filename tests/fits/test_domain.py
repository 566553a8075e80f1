"""Curves that are not defined on their bounds, or that enforce a limit by returning an invalid value."""

import numpy as np
import pytest
from decays import TIMES, decay
from known_curves import noise

import sqpdust

BELOW_ZERO = decay(TIMES, 3, 1.3, -0.2) + 0.01 * noise(TIMES.size)
WITH_A_FLOOR = ([-np.inf, -np.inf, 0], np.inf)


@pytest.mark.parametrize("jac", [None, "cs"])
@pytest.mark.parametrize("limit", [0.0, 0.1])
def test_the_curve_is_never_called_on_a_bound(method, jac, limit):
    floors = []

    def curve(t, height, rate, floor):
        floors.append(floor.real)
        return decay(t, height, rate, floor)

    bounds = ([0, 0, limit], np.inf)
    best = sqpdust.curve_fit(curve, TIMES, BELOW_ZERO, [1, 1, 0.5], bounds=bounds, jac=jac, method=method)[0]
    assert best[2] == limit < min(floors)


def test_a_fit_that_asks_for_trf_ends_just_inside():
    best = sqpdust.curve_fit(decay, TIMES, BELOW_ZERO, [1, 1, 0.5], bounds=([0, 0, 0.1], np.inf), method="trf")[0]
    assert best[2] == np.nextafter(0.1, 1)


@pytest.mark.parametrize("p0", [[1, 1, 0.5], None])
@pytest.mark.parametrize("invalid", [np.nan, np.inf, 1e10])
def test_a_limit_that_the_curve_enforces_acts_as_a_bound(method, invalid, p0):
    def curve(t, height, rate, floor):
        return decay(t, height, rate, floor) if floor >= 0 else np.full(t.size, invalid)

    best, covariance = sqpdust.curve_fit(curve, TIMES, BELOW_ZERO, p0, method=method)
    wanted, wanted_covariance = sqpdust.curve_fit(decay, TIMES, BELOW_ZERO, [1, 1, 0.5], bounds=WITH_A_FLOOR)
    assert best == pytest.approx(wanted, abs=1e-4) and covariance == pytest.approx(wanted_covariance, rel=1e-2)


def test_an_edge_that_is_no_bound_is_a_failure_that_does_not_blame_the_guess():
    def curve(t, height, rate, floor):
        return decay(t, height, rate, floor) if height + floor <= 2 else np.full(t.size, np.inf)

    with pytest.raises(RuntimeError, match="not finite at any step") as failure:
        sqpdust.curve_fit(curve, TIMES, BELOW_ZERO, [1, 1, 0.5])
    assert np.isfinite(failure.value.result.fun)


@pytest.mark.parametrize("maxfev", [150, 300, 450, 600])
def test_the_search_for_an_edge_keeps_to_maxfev(maxfev):
    calls = []

    def curve(t, height, rate, floor):
        calls.append(floor)
        return decay(t, height, rate, floor) if floor >= 0 else np.full(t.size, np.nan)

    try:
        sqpdust.curve_fit(curve, TIMES, BELOW_ZERO, [1, 1, 0.5], maxfev=maxfev)
    except RuntimeError:
        assert len(calls) <= maxfev
    else:
        assert len(calls) <= maxfev + 1  # For the covariance.
