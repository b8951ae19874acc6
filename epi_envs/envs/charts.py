"""A model's own charts and its levers over time, as both `render` and the report draw them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epi_envs.engine.problem.declaration import Chart, Model, Role
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, symbol, total

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

_MOST_LABELS = 8
_MOST_LEVER_LABELS = 20
# A step ends just short of the next one's start, and so before whatever jumps on that date.
_STEP_ENDS = (0, 1 - 1e-9)


def charts_of(task: Task) -> dict[str, Chart]:
    """Those that the model declares, or else its roles by its first dimension of strata."""
    model = task.model
    if model.charts:
        return model.charts
    by_role = {role.title(): _by_stratum(model, role) for role in ("infected", "susceptible")}
    return {title: Chart(parts, "people", {}, True) for title, parts in by_role.items() if parts}


def _by_stratum(model: Model, role: Role) -> dict[str, Expr]:
    names: dict[str, list[str]] = {}
    for name in model.names(role=role, species="human"):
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
    named = np.linspace(count - 1, 0, min(count, _MOST_LABELS)).round().astype(int)
    legend: dict[str, Artist] = {}
    for i, (label, line) in enumerate(zip(chart.against, lines[count:], strict=True)):
        dashes = ("--", ":", "-.")[i % 3]
        (legend[label],) = axes.plot(times, line, color="#d55e00", linestyle=dashes, linewidth=1.4)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value + 0.0:,.10g}")
    axes.set_xlim(0, task.duration)
    return legend | {labels[i]: parts[i] for i in named}


def percent_of_range(task: Task, levels: np.ndarray) -> np.ndarray:
    return 100 * (levels - task.lowest) / (task.highest - task.lowest)


def draw_levers(axes: Axes, task: Task, levels: np.ndarray, first_step: int = 0) -> QuadMesh:
    """A row a lever, shaded by `levels` [step, lever] in % of its range. Returns the image."""
    levers = list(task.model.levers.values())
    times = (first_step + np.arange(len(levels) + 1)) * task.scenario.step_length
    shares = percent_of_range(task, levels)
    edges = np.arange(len(levers) + 1) - 0.5
    image = axes.pcolormesh(times, edges, shares.T, vmin=0, vmax=100, cmap="Blues")
    named = range(0, len(levers), -(-len(levers) // _MOST_LEVER_LABELS))
    names = [f"{x.group} {x.label}" if x.stratum else x.name for x in levers]
    axes.set_yticks(named, [names[i] for i in named], fontsize=8, parse_math=False)
    axes.set(xlim=(0, task.duration), ylim=(edges[-1], edges[0]))
    return image
