"""Each kind of step of trlsep has its defining property."""

import numpy as np
import pytest
from models import KINDS, as_sparse, cold, random_model, replace, shape_of, value_at

from sqpdust._subproblem.model import FREE, Model
from sqpdust._subproblem.null_space import new_null_space
from sqpdust._subproblem.projected_path import ProjectedPath, horizontal_step


@pytest.fixture(params=["dense", "sparse"])
def convert(request):
    return as_sparse if request.param == "sparse" else lambda model: model


def on_three_rows(seed, dependent=True):
    """Seven variables, the first at a bound, and three active inequalities."""
    random = np.random.default_rng(seed)
    J, c, B = random.normal(size=(3, 7)), 0.01 * random.normal(size=3), random.normal(size=(7, 7))
    if dependent:
        J[2], c[2] = J[0] + J[1], c[0] + c[1]
    lower = np.append(0, np.full(6, -99.0))
    model = Model(
        1.0, random.normal(size=7), B @ B.T + np.eye(7), c, J, np.zeros(3), np.full(3, 99.0), lower, np.full(7, 99.0)
    )
    return model, np.array([-1] + [FREE] * 9, dtype=np.int8)


def face_of(model, state):
    null_space = new_null_space(shape_of(model))
    null_space.select(model.J, state)
    return null_space


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("radius", [0.01, 100])
def test_the_horizontal_step_lies_in_the_null_space_and_beats_the_cauchy_step(convert, seed, radius):
    model, state = on_three_rows(seed)
    project = face_of(convert(model), state).project
    (cauchy, _), (h, _) = (horizontal_step(model.H, model.g, project, radius, 1e-10, most) for most in (1, 20))
    assert np.append(model.J @ h, h[0]) == pytest.approx(0, abs=1e-9)
    assert np.linalg.norm(h) <= radius * (1 + 1e-12)
    assert h @ (model.g + model.H @ h / 2) <= cauchy @ (model.g + model.H @ cauchy / 2) < 0
    if radius > 1:  # Newton's step.
        assert project(model.g + model.H @ h) == pytest.approx(0, abs=1e-8)


def test_negative_curvature_leads_to_the_edge():
    h, _ = horizontal_step(-np.eye(2), np.ones(2), lambda p: p, 3.0, 1e-6, 5)
    assert h == pytest.approx([-3 / np.sqrt(2)] * 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_vertical_step_is_the_shortest_that_removes_the_residuals(convert, seed):
    model, state = on_three_rows(seed)
    vertical = face_of(convert(model), state).vertical(model.c)
    assert vertical == pytest.approx(np.append(0, -np.linalg.pinv(model.J[:, 1:]) @ model.c), abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_dropping_step_leaves_one_constraint_and_descends(convert, seed):
    model, state = on_three_rows(seed, dependent=False)
    model = convert(replace(model, c=np.zeros(3), g=np.eye(7)[0] - np.array([1, -2, 3]) @ model.J))
    path = ProjectedPath(shape_of(model), 1, 1e-6)
    y, lagrangian = path.least_squares(model, state)
    d, fall = path.dropping_step(model, state, y, lagrangian)
    assert y == pytest.approx([1, -2, 3])
    assert model.J @ d == pytest.approx([0, -1, 0], abs=1e-9)
    assert value_at(replace(model, H=None), d) == pytest.approx(-fall) == -2


@pytest.mark.parametrize("kind", KINDS)
def test_a_path_stays_in_the_box_and_never_climbs(convert, kind):
    for seed in range(15):
        model = convert(random_model(seed, kind))
        state = cold(model)
        state[model.g.size :] = np.sign(model.c)
        step = ProjectedPath(shape_of(model), 30, 1e-9).follow(model, state, 1.0)
        assert ((model.lower <= step.d) & (step.d <= model.upper)).all()
        assert value_at(model, step.d) <= model.violation(model.c) + 1e-9
