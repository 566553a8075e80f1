"""What `verbose=3` shows of the checks and recoveries."""

import re

import numpy as np
import pytest
from checks import rules_applied
from problems import hs71
from scipy.optimize import minimize

EVENT = re.compile(r" *(\d+) +(\d+) +(\w+): (\w+) \((\d+) calls?\): (.+)")


def rounded(x):
    return np.round(np.sum((x - 1) ** 2) + 1, 4)


def test_every_event_is_printed_and_the_last_is_the_claim(method, capsys):
    result = method(rounded, [3.0, -2.0], verbose=3)
    events = [found.groups() for line in capsys.readouterr().out.splitlines() if (found := EVENT.fullmatch(line))]
    assert [event[3] for event in events] == rules_applied(result)
    assert "estimate_noise" in rules_applied(result) and events[-1][5] == "success"
    counts = [int(event[1]) for event in events]
    assert counts == sorted(counts) and 0 < sum(int(event[4]) for event in events) < result.nfev


def test_printing_changes_no_iterate(method):
    silent, printed = (method(rounded, [3.0, -2.0], verbose=level) for level in (0, 3))
    assert np.array_equal(silent.history["fun"], printed.history["fun"])


@pytest.mark.parametrize("options", [{"verbose": 2}, {"disp": 2}, {"disp": True, "iprint": 2}])
def test_level_two_prints_the_iterations_alone(method, options, capsys):
    result = minimize(**hs71(), method=method, options=options)
    printed = capsys.readouterr().out
    assert printed.count("\n") == result.nit + 5 and not EVENT.search(printed)
