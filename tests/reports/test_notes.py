"""`explain`, `plot` and `compare` on sums of squares, covariances, slopes and runs from many starts."""

import pickle
import re

import numpy as np
import pytest
from matplotlib import pyplot

import sqpdust


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + x[0] / 4


def explained(result):
    return " ".join(str(pickle.loads(pickle.dumps(sqpdust.explain(pickle.loads(pickle.dumps(result)))))).split())


def test_residuals_and_standard_errors():
    total = sqpdust.SumOfSquares(lambda x: x[0] - np.array([1.0, 6]), lambda x: np.ones((2, 1)))
    text = explained(sqpdust.dust(total, [0.0], bounds=[(0, 9)], hess_inv=True))
    assert "2 residuals have a root mean square of 2.5" in text and "standard errors of x are 0.5." in text
    assert {row["outcome"] for row in sqpdust.compare(total, [0.0])} == {"solved"}


def test_runs_from_many_starts():
    result = sqpdust.multistart(wells, [1.0], bounds=[(-2, 2)], rng=0, starts=8)
    assert "best of 8 runs, of which 8 succeeded" in explained(result)
    assert [line.get_ydata()[-1] for line in sqpdust.plot(result)[0].lines] == [each.fun for each in result.minima]
    pyplot.close()
    assert "None of 2 runs" in explained(sqpdust.multistart(wells, [9.0], starts=2, options={"maxiter": 0}))


def test_slopes():
    def model(p):
        return {"fun": lambda x: np.sum((x - [p[0], 3 * p[0]]) ** 2) + 2 * p[1]}

    slopes = sqpdust.sensitivity(model, [1.0, 1], sqpdust.dust(x0=[0, 0], **model([1, 1])))
    assert "x[1] the most of x, by 3. Per unit of p[1], fun changes by 2," in explained(slopes)
    assert sqpdust.plot(slopes)[0].lines[0].get_ydata() == pytest.approx([1, 3], rel=1e-4)
    pyplot.close()


def test_checks_are_summed_up_if_they_took_much_of_the_run():
    noisy = sqpdust.dust(lambda x: np.round(np.sum((x - [1, 2, -0.5]) ** 2), 3), np.zeros(3))
    found = re.search(r"took (\d+) of the (\d+) calls of fun: .*to measure rounding", explained(noisy))
    assert noisy.nfev / 3 <= int(found[1]) < int(found[2]) == noisy.nfev
    assert "Checks" not in explained(sqpdust.dust(wells, [2.0]))
