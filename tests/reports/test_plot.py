import functools
import io

import pytest
from matplotlib.figure import Figure
from problems import hs71
from scipy.optimize import rosen

import sqpdust


def test_a_run_is_drawn_on_the_given_axes():
    result, figure = sqpdust.dust(**hs71()), Figure()
    axes = sqpdust.plot(result, figure.subplots(2, 2))
    assert list(axes) == figure.axes
    assert list(axes[0].lines[0].get_ydata()) == list(result.history["fun"])
    assert list(axes[3].lines[0].get_ydata()) == list(result.rho)
    assert [each.get_yscale() for each in axes] == ["linear", "log", "log", "log"]


def test_a_comparison_has_a_line_per_method():
    axes = sqpdust.plot(sqpdust.compare(**hs71(), methods=["dust", "fonco", "SLSQP"]))
    axes[0].figure.canvas.draw()
    assert [text.get_text() for text in axes[0].get_legend().get_texts()] == ["dust", "fonco", "SLSQP"]


def test_bad_input():
    with pytest.raises(TypeError, match="`result`"):
        sqpdust.plot({"x": 1})
    with pytest.raises(ValueError, match="`axes`"):
        sqpdust.plot(sqpdust.dust(**hs71()), [Figure().subplots()])


def test_names_in_the_legend_stay_text():
    """matplotlib leaves out a label that starts with _, and reads $...$ as mathematics."""
    method = sqpdust.dust
    for name in ("_mine", "$x^$"):
        wrapper = functools.partial(method)
        wrapper.__name__ = name
        panel = sqpdust.plot(sqpdust.compare(rosen, [0, 0], methods=[method, wrapper]))[0]
        panel.figure.savefig(io.BytesIO())
        assert len(panel.get_legend().get_texts()) == 2, f"{name} is missing from the legend"
