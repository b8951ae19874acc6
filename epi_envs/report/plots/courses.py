"""How the epidemic and the levers went over time. Lines are means over the episodes."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.outcomes import human_share, signal, times
from epi_envs.engine.problem.declaration import COUNTER, FEW_STRATA
from epi_envs.engine.problem.task import Task
from epi_envs.envs.charts import charts_of, draw_chart, draw_levers, mapped_charts
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import Episodes, recorded, rollout
from epi_envs.report.figures import new_figure, plain, short
from epi_envs.report.plots.style import (
    Style,
    grid,
    held,
    label,
    legend,
    scale_to,
    styles,
    time_label,
)

MOST_COMPARTMENTS = 9
MOST_LEVERS = 4
_MOST_CHARTS, _MOST_ROWS, _EPISODES = 4, 9, 20
_MOST_NAMED_ROWS = 30
_PLAN_SHADE = "0.82"
_SPREAD = (10, 90)


def featured(comparison: Comparison) -> dict[str, Style]:
    """The policies to draw. Of a scenario's many, only the first and the best are."""
    named = [name for name, entry in comparison.entries.items() if entry.kind == "scenario"]
    hidden = set(named[1:]) - {min(named, key=comparison.objective)} if len(named) > 3 else ()
    return {n: style for n, style in styles(comparison.entries).items() if n not in hidden}


def trajectories(comparison: Comparison) -> Figure:
    task, shown, played = comparison.task, featured(comparison), comparison.played
    paths, clock = [recorded(played[name]) for name in shown], times(task)

    def so_far(key: str) -> list[np.ndarray]:
        return [np.pad(path.results[key].cumsum(axis=0), ((1, 0), (0, 0))) for path in paths]

    panels = {
        "prevalence (% of people)": [100 * human_share(task, p.states, "infected") for p in paths],
        "infections so far (per 100 people)": [
            100 * each / task.population for each in so_far("infections")
        ],
        f"spent so far ({task.model.currency} a head)": so_far("intervention_cost"),
        f"net cost so far ({task.model.currency} a head)": so_far("net_cost"),
    }
    figure, cells = new_figure(2, 2, height=2.9)
    for axes, (name, series) in zip(cells, panels.items(), strict=True):
        lines = np.mean(series, axis=-1)
        for line, style in zip(lines, shown.values(), strict=True):
            axes.plot(clock, line, **style)
        label(axes, time_label(task), name)
        if axes is cells[0]:
            scale_to(axes, lines)
    if task.budget is not None:
        shown["the budget"] = {"color": "0.85", "linewidth": 5, "zorder": 1}
        cells[2].axhline(task.budget, **shown["the budget"])
    legend(figure, shown)
    return figure


def compartments(comparison: Comparison) -> Figure:
    """One panel each, or for a large model one for each group. Then the signal."""
    task, shown, played = comparison.task, featured(comparison), comparison.played
    model, clock = task.model, times(task)
    states = np.array([recorded(played[name]).states.mean(axis=1) for name in shown])
    panels = _counts(task, states)
    count = len(panels) + bool(model.signal)
    figure, cells = grid(count, 2 if count == 4 else 3)
    for axes, ((title, species), counts) in zip(cells, panels.items(), strict=False):
        factor, word = next(
            (f, w) for f, w in ((1e6, " (millions)"), (1, "")) if f == 1 or counts.max() >= 2 * f
        )
        for line, style in zip(counts / factor, shown.values(), strict=True):
            axes.plot(clock, line, **style)
        unit = {"human": "people", COUNTER: "count"}.get(species, f"{species} count")
        label(axes, time_label(task), unit + word, title)
        scale_to(axes, counts / factor)
    if model.signal:
        for name, style in shown.items():
            values = signal(task, played[name], comparison.values, model.signal)
            cells[-1].plot(clock[1:], values.mean(axis=1), **style)
        label(cells[-1], time_label(task), model.signal, f"{model.signal}, at each step's end")
    legend(figure, shown)
    return figure


def levers(comparison: Comparison) -> Figure:
    """A row for each policy, over the shade of the optimal plan."""
    task, entries = comparison.task, comparison.entries
    plan = comparison.plan.levels if comparison.plan else None
    first = {"agent": 0, "given": 1, "simple": 2, "replanner": 3, "plan": 4, "baseline": 5}
    every = featured(comparison)
    named = [name for name in every if entries[name].kind == "scenario"]
    # One flat line from the scenario is enough. The table of policies describes the others.
    flat = [n for n in named[1:] if not np.ptp(recorded(entries[n].played).levels, axis=0).any()]
    names = [name for name in every if name not in ("none", "optimal", "plan", *flat)]
    shown = {
        name: every[name] for name in sorted(names, key=lambda n: first.get(entries[n].kind, 6))
    }
    if len(task.levers) > MOST_LEVERS:
        rows = {name: recorded(entries[name].played).levels.mean(axis=1) for name in shown}
        rows = rows if plan is None else {_plan_name(task): plan} | rows
        # Where every row is named, the first panel's names serve those beside it.
        beside = FEW_STRATA < len(task.levers) <= _MOST_NAMED_ROWS
        figure, cells = grid(len(rows), 4 if beside else 2, height=1 + _map_height(task))
        _draw_lever_maps(figure, cells, task, rows)
        for axes in cells if beside else ():
            axes.tick_params(labelleft=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
        return figure

    count = len(task.levers)
    if count == 1:
        figure, cells = grid(len(shown), 2, height=2.1)
    else:
        figure, cells = new_figure(len(shown), count, height=1.9)
    for i, (name, style) in enumerate(shown.items()):
        for j, axes in enumerate(cells[i * count : (i + 1) * count]):
            _lever(axes, task, j, entries[name].played, style, plan)
            axes.set_title(short(name), fontsize=10, y=1)
            if count > 1 and i < len(shown) - 1:
                axes.set_xlabel("")
    if plan is not None:
        legend(figure, {_plan_name(task): {"color": _PLAN_SHADE, "linewidth": 8}})
    return figure


def charts(comparison: Comparison, foremost: Iterable[str | None]) -> Figure | None:
    """The model's own charts, with a row for each of `foremost` and of the scenario's policies."""
    task, entries = comparison.task, comparison.entries
    mapped = mapped_charts(task)
    drawn = [pair for pair in charts_of(task).items() if pair[0] not in mapped][:_MOST_CHARTS]
    if not drawn:
        return None
    named = [name for name, entry in entries.items() if entry.kind == "scenario"]
    names = [*dict.fromkeys(filter(None, [*foremost, "best-fixed", *named]))][:_MOST_ROWS]
    figure, cells = new_figure(len(names), len(drawn), height=1.7)
    keys: dict[str, Artist] = {}
    for row, name in enumerate(names):
        path = recorded(entries[name].played)
        for column, (title, chart) in enumerate(drawn):
            axes = cells[row * len(drawn) + column]
            label(axes, time_label(task) * (row == len(names) - 1), chart.unit)
            axes.set_title(f"{plain(title)}\n{short(name)}", fontsize=9.5, y=1)
            found = draw_chart(axes, task, chart, path.states, path.levels, comparison.values)
            axes.locator_params(axis="y", nbins=3)
            keys = found | keys
    figure.legend(
        [*keys.values()][::-1], [*map(short, keys)][::-1], loc="outside upper center",
        ncols=min(len(keys), 6), frameon=False, fontsize=9.5,
    )  # fmt: skip
    return figure


def policy_figure(
    task: Task,
    policy: Policy,
    plan: Policy | None,
    name: str = "agent",
    episodes: int | None = None,
    seed: int = 0,
) -> Figure:
    """One policy's levers and prevalence, against those of the optimal `plan` if there is one."""
    count = (episodes or _EPISODES) if task.uncertain else 1
    played = rollout(task, policy, count, seed, record=True)
    planned = None if plan is None else rollout(task, plan, count, seed, record=True)
    levels = None if planned is None else recorded(planned).levels.mean(axis=1)
    style = styles(["ppo"])["ppo"] | {"linewidth": 1.6}
    if len(task.levers) > FEW_STRATA:
        rows = {name: recorded(played).levels.mean(axis=1)}
        rows |= {} if levels is None else {_plan_name(task): levels}
        figure, (first, *cells) = grid(1 + len(rows), height=_map_height(task) + 1)
        _draw_lever_maps(figure, cells, task, rows)
    else:
        panels = 1 + len(task.levers)
        figure, (first, *cells) = grid(panels, 2 if panels == 4 else 3, height=2.8)
        for j, axes in enumerate(cells):
            _lever(axes, task, j, played, style, levels)
    lines: dict[str, Style] = {name: style}
    if planned is not None:
        lines[_plan_name(task)] = {"color": _PLAN_SHADE, "linewidth": 6}
    for each, look in zip((played, planned), lines.values(), strict=False):
        if each is not None:
            prevalence = human_share(task, recorded(each).states, "infected").mean(axis=1)
            first.plot(times(task), 100 * prevalence, **look)
    label(first, time_label(task), "prevalence (% of people)")
    first.set_ylim(bottom=0)
    legend(figure, lines)
    return figure


def _counts(task: Task, states: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """By title and species: each compartment, or if too many their sums over strata, or by role."""
    every = task.model.compartments.values()

    def titled(name: str, description: str) -> str:
        return name if description == name else f"{name}: {description}"

    roles = Counter((c.role, c.species) for c in every)
    for titles in (
        [titled(c.name, c.description) for c in every],
        [titled(c.group or c.name, c.description.removesuffix(f" ({c.label})")) for c in every],
        [f"{c.role} ({roles[c.role, c.species]} compartments)" for c in every],
    ):
        keys = [(title, c.species) for title, c in zip(titles, every, strict=True)]
        if len(set(keys)) <= MOST_COMPARTMENTS:
            break
    return {key: states @ [float(key == each) for each in keys] for key in dict.fromkeys(keys)}


def _plan_name(task: Task) -> str:
    return "optimal plan" + " without uncertainty" * task.uncertain


def _lever(
    axes: Axes, task: Task, index: int, played: Episodes, style: Style, plan: np.ndarray | None
) -> None:
    clock, settings = times(task), task.levers[index]
    lever, levels = (
        list(task.model.levers.values())[index],
        held(recorded(played).levels[..., index]),
    )
    if plan is not None:
        axes.fill_between(clock, settings.low, held(plan[:, index]), step="post", color=_PLAN_SHADE)
    if levels.shape[1] > 1:
        low, high = np.percentile(levels, _SPREAD, axis=1)
        axes.fill_between(clock, low, high, step="post", color=style["color"], alpha=0.2, lw=0)
    axes.step(clock, levels.mean(axis=1), where="post", color=style["color"], linewidth=1.5)
    label(axes, time_label(task))
    axes.set_ylabel(f"{short(lever.name)}\n({short(lever.unit)})", fontsize=8.5)
    low, high = min(settings.low, levels.min()), max(settings.high, levels.max())
    axes.set(xlim=(0, clock[-1]), ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)))


def _map_height(task: Task) -> float:
    return min(0.16 * len(task.levers), 2.8)


def _draw_lever_maps(
    figure: Figure, cells: list[Axes], task: Task, rows: Mapping[str, np.ndarray]
) -> None:
    for axes, (name, levels) in zip(cells, rows.items(), strict=True):
        label(axes, time_label(task), title=name)
        image = draw_levers(axes, task, levels, _map_height(task))
    figure.colorbar(image, ax=cells, label="level (% of the lever's range)", shrink=0.6, aspect=30)
