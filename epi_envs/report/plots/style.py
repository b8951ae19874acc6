"""What the figures of a comparison share: a colour for each policy, axes and legends."""

import math
from collections.abc import Iterable, Mapping
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from epi_envs.engine.problem.task import Task
from epi_envs.report.figures import new_figure, plain, short

Style = dict[str, Any]

_BEST: Style = {"color": "black", "linestyle": (0, (4, 2)), "zorder": 5}
# Okabe and Ito's colours, which stay apart for the colour-blind.
_KNOWN: dict[str, Style] = {
    "none": {"color": "#8c8c8c"},
    "best-fixed": {"color": "#0072b2"},
    "threshold": {"color": "#56b4e9"},
    "optimal": _BEST,
    "plan": _BEST,
    "national": {"color": "#66a61e", "linestyle": (0, (4, 2))},
    "selfish": {"color": "#e7298a", "linestyle": (0, (4, 2))},
    "mpc": {"color": "#7b3294"},
    "clairvoyant": {"color": "black", "linestyle": ":", "zorder": 5},
    "ppo": {"color": "#d55e00", "linewidth": 2.2, "zorder": 4},
    "dqn": {"color": "#009e73", "linewidth": 2.2, "zorder": 3},
    "apg": {"color": "#b2182b", "linewidth": 2.2, "zorder": 4},
    "staged": {"color": "#e69f00", "linewidth": 1.8},
    "rule": {"color": "#1b6b6b", "linewidth": 1.8},
    "sac": {"color": "#cc79a7", "linewidth": 2.2, "zorder": 3},
}
_OTHER_COLOURS = ("#a6761d", "#66a61e", "#e7298a", "#8073ac", "#7f3b08", "#bcbd22")
TICKS = FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}".replace("-", "−"))


def styles(names: Iterable[str]) -> dict[str, Style]:
    spare = cycle({"color": c, "linestyle": s} for s in ("-", "-.", ":") for c in _OTHER_COLOURS)
    return {name: {"linewidth": 1.5} | (_KNOWN.get(name) or next(spare)) for name in names}


def grid(count: int, most_columns: int = 3, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """`count` panels in rows that are as full as they can be."""
    rows = math.ceil(count / most_columns)
    figure, panels = new_figure(rows, math.ceil(count / rows), height=height)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(plain(x), fontsize=9.5)
    axes.set_ylabel(plain(y.replace(" (", "\n(", len(y) > 26)), fontsize=9.5)
    # A given height saves matplotlib the search for one, which measures every tick label.
    lines = "\n".join(fill(line, 36, max_lines=2, placeholder=" …") for line in title.split("\n"))
    axes.set_title(plain(lines), fontsize=10, y=1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(TICKS)


def time_label(task: Task) -> str:
    return f"time ({task.model.time_unit}s)"


def held(by_step: np.ndarray) -> np.ndarray:
    """With the last step's value repeated, so that a staircase runs to the horizon."""
    return np.concatenate([by_step, by_step[-1:]])


def scale_to(axes: Axes, lines: np.ndarray) -> None:
    """Start at 0, or go logarithmic where the highest of `lines` would flatten most others."""
    top, typical = lines.max(), np.median(lines.max(axis=-1))
    if typical > 0 and top > 12 * typical:
        axes.set_yscale("log")
        axes.set_ylim(max(lines.min(), typical / 1e3) / 1.5, top * 1.5)
        axes.yaxis.set_major_formatter(TICKS)
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.set_ylim(0, 1.06 * top or 1)


def legend(figure: Figure, lines: Mapping[str, Style]) -> None:
    labels = [short(name) for name in lines]
    columns = min(len(labels), 110 // (max(map(len, labels)) + 7))
    handles = [Line2D([], [], **style) for style in lines.values()]
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9.5
    )
