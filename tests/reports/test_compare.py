import functools
import time

import numpy as np
import pandas as pd
import pytest
from problems import DISC, HS71_FUN, eq, hs71, ineq
from scipy.optimize import OptimizeResult, rosen

import sqpdust


def test_all_methods_in_one_table():
    problem = hs71(1)
    comparison = sqpdust.compare(**problem | {"constraints": iter(problem["constraints"])})
    table = pd.DataFrame(comparison.rows).set_index("method")
    assert list(table.index) == ["dust", "fonco", "steering", "ssqp", "trlsep", "SLSQP", "trust-constr"]
    assert (table.outcome == "solved").all()
    assert list(table.fun) == pytest.approx([HS71_FUN] * 7, abs=1e-3)
    assert table.optimality["dust"] < 1e-5
    assert table.nfev["SLSQP"] == comparison.results["SLSQP"].nfev
    assert len(str(comparison).splitlines()) == comparison._repr_html_().count("<tr>") == 8


@pytest.mark.parametrize(("x", "fault"), [([1, 5, 5, 1], "feasible"), ([3.0, 3.0, 3.0, 13**0.5], "stationary")])
def test_a_false_success_is_flagged(x, fault):
    def boastful(*_, **__):
        return OptimizeResult(x=np.array(x), success=True)

    (row,) = sqpdust.compare(**hs71(), methods=[boastful]).rows
    assert row["false_success"]
    assert f"not {fault}" in row["message"]


def test_a_method_that_raises_gets_a_row():
    def broken(*_, **__):
        raise ArithmeticError("no luck")

    rows = sqpdust.compare(**hs71(), methods=[broken, "dust"]).rows
    assert [row["outcome"] for row in rows] == ["raised", "solved"]
    assert rows[0]["message"] == "ArithmeticError: no luck"


def test_slsqp_gets_no_surplus_equalities():
    rows = sqpdust.compare(np.sum, [0.0], constraints=[eq(lambda x: x - 1)] * 3, methods=["SLSQP", "ssqp"]).rows
    assert [row["outcome"] for row in rows] == ["skipped", "solved"]


def test_infeasible_outcomes():
    rows = sqpdust.compare(
        np.sum, [0.0], bounds=[(0, 1)], constraints=ineq(lambda x: x - 2), methods=["dust", "SLSQP"]
    ).rows
    assert (rows[0]["outcome"], rows[0]["maxcv"]) == ("infeasible", 1)
    assert rows[1]["outcome"] == "failed"


@pytest.mark.slow
def test_progress_shows_after_two_seconds(capsys):
    sqpdust.compare(**hs71(), methods=["dust"])
    assert not capsys.readouterr().err
    pauses = iter([2.5])
    sqpdust.compare(**hs71(), methods=["dust"], callback=lambda x: time.sleep(next(pauses, 0)))
    assert "running dust (1 of 1)" in capsys.readouterr().err


@pytest.mark.parametrize(("changes", "name"), [({"methods": []}, "`methods`"), ({"bounds": [(1, 0)]}, "`bounds`")])
def test_bad_input_raises(changes, name):
    with pytest.raises(ValueError, match=name):
        sqpdust.compare(**hs71() | changes)


def test_an_array_of_constraints(method):
    """`minimize` takes one, such as np.append(rows, row) gives."""
    assert (
        sqpdust.compare(rosen, [0, 0], methods=[method], constraints=np.array([DISC, DISC])).rows[0]["outcome"]
        == "solved"
    )


def test_two_settings_of_one_method(method):
    """Both rows name the status."""
    rows = sqpdust.compare(rosen, [0, 0], methods=[functools.partial(method, maxiter=k) for k in (2, 3)]).rows
    assert [row["outcome"] for row in rows] == ["iteration limit"] * 2, [row["outcome"] for row in rows]
