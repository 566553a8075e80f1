"""Options: tolerances, first values, printing and help."""

import pytest
from problems import HS71_X, hs71, valley
from scipy.optimize import OptimizeWarning, minimize


@pytest.mark.parametrize("name", ["tol", "ftol", "gtol"])
def test_tolerances(method, name):
    loose, tight = (minimize(**hs71(1), method=method, options={name: value}) for value in (1e-1, 1e-11))
    assert loose.success
    assert loose.nit < tight.nit
    assert tight.maxcv <= 1e-11
    assert tight.optimality <= 1e-9


def test_feasibility_has_its_own_tolerance(method):
    assert minimize(**hs71(1), method=method, tol=1e-1, options={"feasibility_tol": 1e-10}).maxcv <= 1e-10


def test_the_first_penalty_and_radius(method):
    options = {"initial_constr_penalty": 1e5, "initial_tr_radius": 1e-3}
    result = minimize(**valley(), method=method, options=options)
    assert result.rho[0] == 1e-5
    assert result.history["step"][1] <= 1.001e-3


def test_as_published(method):
    result = minimize(**hs71(2), method=method, tol=1e-5, options={"as_published": True})
    assert result.success
    assert result.x == pytest.approx(HS71_X, abs=1e-3)


def test_unknown_options_warn_at_the_users_line(method):
    options = {"colour": 1, "barrier_tol": 1e-8, "sparse_jacobian": True, "factorization_method": "QRFactorization"}
    with pytest.warns(OptimizeWarning, match="Unknown solver options: colour$") as caught:
        assert minimize(**hs71(1), method=method, options=options).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({}, 0),
        ({"iprint": 2}, 0),
        ({"disp": True}, 1),
        ({"verbose": 1}, 1),
        ({"disp": True, "iprint": 2}, 2),
        ({"verbose": 2}, 2),
    ],
)
def test_printing(method, capsys, options, level):
    result = minimize(**hs71(1), method=method, options=options)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == [0, 3, 3 + result.nit + 2][level]
    assert not lines or lines[-3].startswith(result.message)


def test_every_option_is_in_the_help(method):
    for name in (
        "maxtime",
        "feasibility_tol",
        "workers",
        "x_scale",
        "warm_start",
        "as_published",
        "sufficient_decrease",
    ):
        assert f"\n{name} : " in method.__doc__
