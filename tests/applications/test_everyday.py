"""A quick sample of the benchmarks' everyday models."""

import habits
import pytest

import sqpdust

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:habits")


@pytest.mark.parametrize("derivatives", ["grad", "none"])
@pytest.mark.parametrize("habit", habits.SMOOTH + habits.KINKS)
def test_a_habit(method, habit, derivatives):
    number = len(habit.__name__ + method.__name__ + derivatives)  # So that the shapes of the objective take turns.
    outcome = habits.attempt(habits.make([habit], number), method, derivatives)
    assert outcome["right"], outcome


@pytest.mark.parametrize("derivatives", ["grad", "none"])
@pytest.mark.parametrize(
    "names",
    [
        "impossible si_units",
        "impossible single_precision",
        "impossible tiny_start",
        "priced_total far_origin",
        "single_precision millions",
        "restart si_units",
        "abs_limit millions",
        "min_of_constraints impossible",
    ],
)
def test_two_habits(names, derivatives):
    outcome = habits.attempt(
        habits.make([getattr(habits, name) for name in names.split()], 0), sqpdust.dust, derivatives
    )
    assert outcome["right"], outcome
