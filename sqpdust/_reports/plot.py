"""A picture of a run, or of several."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._reports.compare import Comparison

PANELS = {"fun": "objective", "maxcv": "violation", "optimality": "optimality error", "rho": "ρ"}
FLOOR = 1e-16  # Where a logarithmic axis shows 0.


def plot(result: Mapping[str, Any] | Comparison, axes: Any = None) -> Any:
    """Draw the objective, the violation, the optimality error and ρ by iteration.

    Parameters
    ----------
    result : OptimizeResult or comparison
        From one of this package's methods, or from `compare`. SciPy's methods keep no history,
        so each is one marker at its last iteration.
    axes : sequence of four matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    numpy.ndarray of four matplotlib.axes.Axes
        On the logarithmic ones, 0 is drawn at 1e-16.
    """
    if isinstance(result, Comparison):
        runs, rows = result.results, {row["method"]: row for row in result.rows}
    elif isinstance(result, Mapping) and "history" in result:
        runs, rows = {result["method"]: result}, {}
    else:
        raise TypeError(
            f"`result` must come from one of sqpdust's methods or from `compare`, not be a {type(result).__name__}"
        )
    panels = np.array(_new_axes() if axes is None else axes, dtype=object).reshape(-1)
    if panels.size != len(PANELS):
        raise ValueError(f"`axes` must be {len(PANELS)} matplotlib axes, not {panels.size}")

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


def _new_axes() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("`plot` needs matplotlib, which sqpdust's extra `plot` installs") from error
    return pyplot.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")[1]
