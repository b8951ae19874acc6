"""Strata against time, where there are too many for lines: the levers, and what they lead to."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from epi_envs.analysis.comparison import Comparison
from epi_envs.envs.charts import (
    LEVER_COLOURS,
    LOAD_COLOURS,
    chart_map,
    draw_map,
    lever_bands,
    load_scale,
    mapped_charts,
    name_rows,
    percent_of_range,
)
from epi_envs.policies.rollout import recorded
from epi_envs.report.figures import new_figure, plain, short
from epi_envs.report.plots.style import TICKS, label, time_label

_MOST_COLUMNS = 6
# In inches: a row of a map, at its most and at the least that has room for a name.
_ROW, _THIN_ROW, _TALLEST, _ALL_MAPS = 0.165, 0.098, 12, 13


class _Column(NamedTuple):
    """`shades` is [policy, row, step], and `over` says where a chart is above its first mark."""

    title: str
    unit: str
    labels: list[str]
    shades: np.ndarray
    over: np.ndarray | None
    colours: str
    scale: Normalize


def maps(comparison: Comparison, foremost: Iterable[str | None]) -> Figure | None:
    """A band for each of the first of `foremost`, and one colour scale down each column.

    Means would blur outbreaks in different places, so it shows the first policy's median episode.
    """
    task = comparison.task
    sizes = [len(band.labels) for band in lever_bands(task) if band.title]
    sizes += [len(chart.series) for chart in mapped_charts(task).values()]
    if not sizes:
        return None
    row = _ROW if max(sizes) <= 30 else _THIN_ROW
    height = min(row * max(sizes), _TALLEST)
    names = [name for name in dict.fromkeys(foremost) if name and name in comparison.entries]
    names = names[: max(2, int(_ALL_MAPS / (height + 0.3)))]
    columns = list(_columns(comparison, names))[:_MOST_COLUMNS]
    figure, cells = new_figure(len(names), len(columns), height=height + 0.25 + 1 / len(names))
    figure.set_layout_engine("constrained", w_pad=0.03, h_pad=0.05)
    for j, column in enumerate(columns):
        for i, (name, axes) in enumerate(zip(names, cells[j :: len(columns)], strict=True)):
            label(axes, time_label(task) * (i == len(names) - 1))
            over = None if column.over is None else column.over[i]
            image = draw_map(axes, task, column.shades[i], column.colours, column.scale, over)
            axes.locator_params(axis="x", nbins=3)
            axes.set_yticks([])
            if j == 0 or column.labels != columns[j - 1].labels:
                name_rows(axes, column.labels, height, column.shades.max(axis=(0, 2)))
            if j == 0:
                axes.set_title(short(name), loc="left", fontsize=10.5, fontweight="bold", y=1)
        bar = figure.colorbar(
            image, ax=cells[j :: len(columns)], location="top", format=TICKS, aspect=10,
            pad=0.08 / figure.get_figheight(), shrink=0.88,
        )  # fmt: skip
        bar.set_ticks(_ticks(column))
        bar.ax.tick_params(labelsize=8)
        bar.set_label(f"{short(column.title)}\n({plain(column.unit)})", fontsize=9)
    return figure


def _ticks(column: _Column) -> list[float]:
    """Near the ends and the middle of a scale, whether or not it is linear."""
    exact = np.asarray(column.scale.inverse(np.array([0, 0.5, 1]))).tolist()
    rounded = [float(f"{exact[1]:.1g}"), *(float(f"{x:.2g}") for x in exact[::2])]
    return sorted(rounded)


def _columns(comparison: Comparison, names: list[str]) -> Iterator[_Column]:
    task, paths = comparison.task, [recorded(comparison.played[name]) for name in names]
    order = np.argsort(comparison.played[names[0]].objective, kind="stable")
    shown = [order[len(order) // 2]]
    values = {name: x[shown] if np.ndim(x) else x for name, x in comparison.values.items()}
    levels = np.array([percent_of_range(task, path.levels[:, shown[0]]).T for path in paths])
    for title, labels, levers in lever_bands(task):
        if title:
            look = LEVER_COLOURS, Normalize(0, 100)
            yield _Column(
                f"Lever: {title}", "% of its range", labels, levels[:, levers], None, *look
            )
    for title, chart in mapped_charts(task).items():
        found = [
            chart_map(task, chart, x.states[:, shown], x.levels[:, shown], values) for x in paths
        ]
        shades, over = (np.array(each) for each in zip(*found, strict=True))
        look = LOAD_COLOURS, load_scale(shades)
        yield _Column(title, chart.unit, list(chart.series), shades, over, *look)
