"""The picture of a fit against its data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from epi_envs.calibration.results import Calibration, Panel
from epi_envs.report.figures import new_figure, plain

MAX_PANELS = 12


def fit_figure(calibration: Calibration) -> Figure:
    panels = calibration.panels[:MAX_PANELS]
    columns = 1 if len(panels) == 1 else 2
    rows = -(-len(panels) // columns)
    cut = f" (the first {MAX_PANELS} series)" if len(calibration.panels) > MAX_PANELS else ""
    title = f"Fit against data, by the method {calibration.method}{cut}"
    figure, places = new_figure(rows, columns, height=4 if rows == 1 else 3.2, title=title)
    for axes, panel in zip(places, panels, strict=False):
        _draw(axes, panel)
    for axes in places[len(panels) :]:
        axes.remove()
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    size = 4 if len(panel.x) < 200 else 1.5
    axes.plot(panel.x, panel.observed, "o", color="0.2", markersize=size, label="data")
    for label, line in panel.lines.items():
        axes.plot(panel.line_x, line, label=label)
    if panel.band:
        axes.fill_between(panel.line_x, *panel.band, alpha=0.15, label="95% of counts")
    for label, (x, y) in panel.dashed.items():
        axes.plot(x, y, "--", marker="x" if len(x) < 10 else "", label=label)
    axes.set(title=plain(panel.title), xlabel=panel.x_label, ylabel=panel.y_label)
    if np.asarray(panel.x).dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if np.max(panel.observed) >= 1e4:
        axes.yaxis.set_major_formatter(EngFormatter())
    axes.legend(fontsize="small")
