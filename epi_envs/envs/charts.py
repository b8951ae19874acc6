"""A model's own charts and its levers over time, as both `render` and the report draw them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epi_envs.engine.problem.declaration import FEW_STRATA, Chart, Model, Role
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, maximum, symbol, total
from epi_envs.text.formatting import shortened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.colors import Normalize

LEVER_COLOURS, LOAD_COLOURS = "Blues", "Oranges"
_SMALLEST_FONT, _LONGEST_ROW_LABEL = 6.3, 20
# A step ends just short of the next one's start, and so before whatever jumps on that date.
_STEP_ENDS = (0, 1 - 1e-9)


def charts_of(task: Task) -> dict[str, Chart]:
    """Those that the model declares, or else its roles by its first dimension of strata."""
    model = task.model
    if model.charts:
        return model.charts
    by_role = {role.title(): _by_stratum(model, role) for role in ("infected", "susceptible")}
    charts = {title: Chart(parts, "people", {}, True) for title, parts in by_role.items() if parts}
    if len(infected := by_role["Infected"]) > FEW_STRATA:
        living = _by_stratum(model, None)
        shares = {label: 100 * x / maximum(living[label], 1e-100) for label, x in infected.items()}
        charts = {"Prevalence": Chart(shares, "% of its people", {}, False)} | charts
    return charts


def _by_stratum(model: Model, role: Role | None) -> dict[str, Expr]:
    """Without a `role`, all the living."""
    names: dict[str, list[str]] = {}
    for name in model.names(role=role, species="human") if role else model.living():
        stratum = model.compartments[name].stratum
        names.setdefault(stratum[0][1] if stratum else "others", []).append(name)
    if len(names) < 2:
        return {}
    return {label: total(map(symbol, members)) for label, members in names.items()}


def course(
    task: Task,
    exprs: Sequence[Expr],
    states: np.ndarray,
    levels: np.ndarray,
    values: Values | None = None,
    first_step: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and [expression, time, episode], at both ends of every step.

    `states` is [step + 1, episode, compartment] and `levels` [step, episode, lever]. `values` are
    the episodes' own parameters, where they differ from the task's.
    """
    steps = np.arange(len(levels)).repeat(2)
    ends = np.tile(_STEP_ENDS, len(levels))
    times = (first_step + steps + ends) * task.scenario.step_length
    state, held = (np.moveaxis(x, 2, 0) for x in (states[steps + (ends > 0)], levels[steps]))
    found = task.evaluate(task.equations.bind(exprs), state, held, times[:, None], values)
    shape = (len(times), states.shape[1])
    return times, np.array([np.broadcast_to(each, shape) for each in found])


def draw_chart(
    axes: Axes,
    task: Task,
    chart: Chart,
    states: np.ndarray,
    levels: np.ndarray,
    values: Values | None = None,
    first_step: int = 0,
) -> dict[str, Artist]:
    """Draw the mean `course` of `chart`. Returns a legend's artists by label, the top one first."""
    from matplotlib import colormaps

    exprs, count = [*chart.series.values(), *chart.against.values()], len(chart.series)
    times, episodes = course(task, exprs, states, levels, values, first_step)
    lines = episodes.mean(axis=2)
    # Strata mostly have an order, as ages do, so their colours have one too.
    colours = colormaps["viridis"](np.linspace(0.92, 0.05, count) if count > 1 else [0.3])
    parts: Sequence[Artist]
    if chart.stacked:
        parts = axes.stackplot(times, lines[:count], colors=colours, linewidth=0)
    else:
        parts = [axes.plot(times, y, color=c)[0] for y, c in zip(lines, colours, strict=False)]
    labels = list(chart.series)
    named = np.linspace(count - 1, 0, min(count, FEW_STRATA)).round().astype(int)
    legend: dict[str, Artist] = {}
    for i, (label, line) in enumerate(zip(chart.against, lines[count:], strict=True)):
        dashes = ("--", ":", "-.")[i % 3]
        (legend[label],) = axes.plot(times, line, color="#d55e00", linestyle=dashes, linewidth=1.4)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value + 0.0:,.10g}")
    axes.set_xlim(0, task.duration)
    return legend | {labels[i]: parts[i] for i in named}


def percent_of_range(task: Task, levels: np.ndarray) -> np.ndarray:
    return 100 * (levels - task.lowest) / (task.highest - task.lowest)


class Band(NamedTuple):
    """Rows of a map of levers. Those of one name in many strata have it as their `title`."""

    title: str
    labels: list[str]
    levers: list[int]


def lever_bands(task: Task) -> list[Band]:
    levers = list(task.model.levers.values())
    sizes, bands = Counter(lever.group for lever in levers), dict[str, Band]()
    for i, lever in enumerate(levers):
        title = lever.group if lever.stratum and sizes[lever.group] > FEW_STRATA else ""
        name = f"{lever.group} {lever.label}" if lever.stratum else lever.name
        band = bands.setdefault(title, Band(title, [], []))
        band.labels.append(lever.label if title else name)
        band.levers.append(i)
    return list(bands.values())


def draw_levers(
    axes: Axes, task: Task, levels: np.ndarray, inches: float, first_step: int = 0
) -> QuadMesh:
    """A row a lever, shaded by `levels` [step, lever] in % of its range. Returns the image."""
    from matplotlib.colors import Normalize

    bands, top = lever_bands(task), -0.5
    shades = percent_of_range(task, levels).T[[i for band in bands for i in band.levers]]
    image = draw_map(axes, task, shades, LEVER_COLOURS, Normalize(0, 100), first_step=first_step)
    labels = [label for band in bands for label in band.labels]
    # A lever at one level in all its strata has nothing to say about any.
    weights = [(shades - shades.mean(axis=0)).sum(axis=1) for shades in _split(shades, bands)]
    name_rows(axes, labels, inches, np.concatenate(weights))
    for band in bands:
        if top > 0:
            axes.axhline(top, color="black", linewidth=1)
        if band.title:
            axes.annotate(
                band.title, (task.duration, top), (-3, -3), textcoords="offset points", ha="right",
                va="top", fontsize=8.5, fontweight="bold", parse_math=False,
                bbox={"color": "white", "alpha": 0.85, "pad": 1},
            )  # fmt: skip
        top += len(band.levers)
    return image


def _split(rows: np.ndarray, bands: Sequence[Band]) -> list[np.ndarray]:
    return np.split(rows, np.cumsum([len(band.levers) for band in bands])[:-1])


def mapped_charts(task: Task) -> dict[str, Chart]:
    """Those with too many lines to tell apart, which are drawn as maps."""
    charts = charts_of(task).items()
    return {title: x for title, x in charts if len(x.series) > FEW_STRATA and not x.stacked}


def chart_map(
    task: Task,
    chart: Chart,
    states: np.ndarray,
    levels: np.ndarray,
    values: Values | None = None,
    first_step: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean `course` in each step, [series, step], and where it is over the first mark."""
    exprs, count = [*chart.series.values(), *chart.against.values()], len(chart.series)
    ends = course(task, exprs, states, levels, values, first_step)[1].mean(axis=2)
    shades = (ends[:, ::2] + ends[:, 1::2]) / 2
    return shades[:count], shades[:count] > (shades[count] if chart.against else np.inf)


def load_scale(shades: np.ndarray) -> Normalize:
    """By square roots, so that one stratum's great wave leaves the others' visible."""
    from matplotlib.colors import Normalize, PowerNorm

    known = shades[np.isfinite(shades)]
    low, high = known.min(initial=0), known.max(initial=0)
    # Rounded up, to end on a number that can be read.
    unit = 10.0 ** (np.floor(np.log10(high or 1)) - 1)
    high = np.ceil(high / unit) * unit or 1
    return Normalize(low, high) if low < 0 else PowerNorm(0.5, 0, high)


def draw_map(
    axes: Axes,
    task: Task,
    shades: np.ndarray,
    colours: str,
    scale: Normalize,
    over: np.ndarray | None = None,
    first_step: int = 0,
) -> QuadMesh:
    """`shades` [row, step] against time, with a dot on each cell that is `over`."""
    length, edges = task.scenario.step_length, np.arange(len(shades) + 1) - 0.5
    times = (first_step + np.arange(shades.shape[1] + 1)) * length
    image = axes.pcolormesh(times, edges, shades, cmap=colours, norm=scale)
    if over is not None and over.any():
        rows, steps = np.nonzero(over)
        axes.plot(times[steps] + length / 2, rows, "o", color="black", markersize=1.6, mew=0)
    axes.set(xlim=(0, task.duration), ylim=(edges[-1], edges[0]))
    axes.grid(False)
    return image


def name_rows(axes: Axes, labels: Sequence[str], inches: float, weights: np.ndarray) -> None:
    """As many of a map's `labels` as fit in its height, those of the greatest `weights` first."""
    points = 72 * inches / len(labels)
    size = float(np.clip(points / 1.1, _SMALLEST_FONT, 8))
    gap, named = math.ceil(size / points - 1e-9), list[int]()
    for row in np.argsort(-weights, kind="stable").tolist():
        if all(abs(row - other) >= gap for other in named):
            named.append(row)
    texts = [shortened(labels[row], _LONGEST_ROW_LABEL) for row in sorted(named)]
    axes.set_yticks(sorted(named), texts, fontsize=size, parse_math=False)
