"""A picture of a run, or of several."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._reports.compare import Comparison
from sqpdust._reports.slopes import Sensitivity

PANELS = {"fun": "objective", "maxcv": "violation", "optimality": "optimality error", "rho": "ρ"}
MOST_RUNS = 10  # As many as there are colors.
FLOOR = 1e-16  # Where a logarithmic axis shows 0.


def plot(result: Mapping[str, Any] | Comparison | Sensitivity, axes: Any = None) -> Any:
    """Draw the objective, the violation, the optimality error and ρ by iteration.

    Parameters
    ----------
    result : OptimizeResult or comparison
        From one of this package's methods, or from `compare`. SciPy's methods keep no history,
        so each is one marker at its last iteration. From `multistart`, a run to each of the best minima is drawn.
        From `sensitivity`, the derivatives of x, `fun` and the multipliers are, in three panels.
    axes : sequence of four matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    numpy.ndarray of four matplotlib.axes.Axes
        On the logarithmic ones, 0 is drawn at 1e-16.
    """
    if isinstance(result, Sensitivity):
        return _plot_derivatives(result, _panels(axes, 3))
    if isinstance(result, Comparison):
        runs, rows = result.results, {row["method"]: row for row in result.rows}
    elif isinstance(result, Mapping) and "history" in result:
        minima = {f"minimum {i + 1}": each for i, each in enumerate(result.get("minima", [])[:MOST_RUNS])}
        runs, rows = minima or {result["method"]: result}, {}
    else:
        raise TypeError(
            f"`result` must come from one of sqpdust's methods or from `compare`, not be a {type(result).__name__}"
        )
    panels = _panels(axes, len(PANELS))
    for panel, (key, title) in zip(panels, PANELS.items(), strict=True):
        least = -np.inf if key == "fun" else FLOOR
        for number, (name, run) in enumerate(runs.items()):
            style = {"label": name, "color": f"C{number}"}
            if "history" in run:
                panel.plot(np.maximum(run["rho"] if key == "rho" else run["history"][key], least), ".-", **style)
            elif rows[name].get(key) is not None:
                panel.plot(rows[name]["nit"] or 0, max(rows[name][key], least), "X", markersize=8, **style)
        panel.set(xlabel="iteration", ylabel=title, yscale="linear" if key == "fun" else "log")
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.3)
    if runs:
        # The names go in afterwards, since matplotlib drops one that starts with an underscore.
        legend = panels[0].legend(panels[0].lines[-len(runs) :], [" "] * len(runs), fontsize="small")
        for text, name in zip(legend.get_texts(), runs, strict=False):
            text.set(text=name, parse_math=False)
    return panels


def _plot_derivatives(sensitivity: Sensitivity, panels: Any) -> Any:
    for panel, name in zip(panels, ("x", "multipliers"), strict=False):
        for k, column in enumerate(getattr(sensitivity, name).T[:MOST_RUNS]):
            panel.plot(column, ".-", label=f"p[{k}]")
        panel.set(xlabel="entry", ylabel=f"derivative of {name}")
    panels[2].bar(range(sensitivity.fun.size), sensitivity.fun, color=[f"C{k}" for k in range(sensitivity.fun.size)])
    panels[2].set(xlabel="parameter", ylabel="derivative of fun")
    for panel in panels:
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.3)
    panels[0].legend(fontsize="small")
    return panels


def _panels(axes: Any, count: int) -> Any:
    panels = np.array(_new_axes(count) if axes is None else axes, dtype=object).reshape(-1)
    if panels.size != count:
        raise ValueError(f"`axes` must be {count} matplotlib axes, not {panels.size}")
    return panels


def _new_axes(count: int) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("`plot` needs matplotlib, which sqpdust's extra `plot` installs") from error
    if count != len(PANELS):
        return pyplot.subplots(1, count, figsize=(9, 3), layout="constrained")[1]
    return pyplot.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")[1]
