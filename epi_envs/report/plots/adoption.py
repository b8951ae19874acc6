"""What a few stages or rows can win, and what an agent does, as an authority would see it."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.outcomes import times
from epi_envs.envs.charts import lever_bands
from epi_envs.policies.interpretable.measures import Measures, visits
from epi_envs.report.figures import new_figure, plain, short
from epi_envs.report.plots.style import TICKS, Style, grid, label, legend, styles, time_label
from epi_envs.report.simplicity import ENOUGH, Rung

_EPISODES, _CASE_BINS, _TIME_BINS, _MOST_LEVERS = 400, 24, 52, 9


def gains(comparison: Comparison, rungs: list[Rung]) -> Figure | None:
    """Gain against length, below that of the best policy. None where there is no gain."""
    best = comparison.best
    if not rungs or best is None or rungs[0].gain is None:
        return None
    top = (comparison.gain(best) or 0.0) if comparison.reference else 1.0
    figure, (axes,) = new_figure(height=3.6)
    looks, shown = styles(comparison.entries), dict[str, Style]()
    for place, name in enumerate(dict.fromkeys(rung.name for rung in rungs)):
        own, colour = [rung for rung in rungs if rung.name == name], looks[name]["color"]
        sizes = np.array([rung.policy.size for rung in own]) + 0.06 * place - 0.03
        style = {"color": colour, "marker": "so"[place % 2], "linewidth": 1.8}
        heights = np.array([rung.gain for rung in own])
        axes.plot(sizes, heights, **style)
        shown[f"{name}, by {own[0].policy.part}s"] = style
        for size, gain, rung in zip(sizes, heights, own, strict=True):
            if rung.gain_interval:
                axes.plot([size, size], rung.gain_interval, color=colour, linewidth=1)
            if not rung.keeps_limits:
                shown["breaks a limit"] = {"color": "black", "marker": "x", "linestyle": ""}
                axes.plot(size, gain, markersize=12, **shown["breaks a limit"])
    marks = {f"the best policy, {best}": (top, "-"), f"{ENOUGH:.0%} of that": (ENOUGH * top, ":")}
    for words, (height, dashes) in marks.items():
        shown[words] = {"color": "0.3", "linewidth": 1.1, "linestyle": dashes}
        axes.axhline(height, **shown[words])
    label(axes, "number of stages or rows", "gain")
    axes.set_xticks(range(1, 1 + rungs[-1].policy.size))
    legend(figure, shown)
    return figure


def best_agent(comparison: Comparison) -> str | None:
    """Or, where there is none, the best of the user's own policies that may react."""
    entries = comparison.entries
    agents = [name for name, entry in entries.items() if entry.kind == "agent"]
    own = [n for n, e in entries.items() if e.kind == "given" and not e.policy.sets_levels]
    return min([*agents, *own], key=comparison.objective, default=None)


def behaviour(comparison: Comparison, name: str) -> Figure | None:
    """The mean level of each lever by date and count of cases, over draws of the parameters."""
    task = replace(comparison.task, randomize=True)
    if not (task.scenario.priors or task.scenario.draws or comparison.task.uncertain):
        return None
    measures = Measures(task)
    seen = visits(measures, task, comparison.entries[name].policy, _EPISODES, comparison.seed)
    watched = "average_cases" if task.surveillance else "infected"
    cases = seen.saw[list(measures.known).index(watched)]
    if not (cases > 0).any():
        return None
    low, high = np.quantile(cases[cases > 0], [0.005, 1])
    low = min(max(low, high / 1e4), high / 2)
    known, clock = np.isfinite(cases), times(task)
    dates = np.broadcast_to(clock[:-1, None], cases.shape)[known]
    stride = -(-task.steps // _TIME_BINS)
    edges = np.append(clock[:-1:stride], clock[-1]), np.geomspace(low, high, _CASE_BINS + 1)
    places = dates, np.clip(cases[known], edges[1][0], edges[1][-1])
    counts = np.histogram2d(*places, edges)[0]

    names, levers = list(task.model.levers), dict[str, list[int]]()
    for title, _, numbers in lever_bands(task):
        mean = {f"{title}, mean of {len(numbers)}": numbers}
        levers |= mean if title else {names[i]: [i] for i in numbers}
    levers = dict(list(levers.items())[:_MOST_LEVERS])
    figure, cells = grid(len(levers), 2 if len(levers) <= 4 else 3, height=3)
    for axes, (title, numbers) in zip(cells, levers.items(), strict=True):
        chosen = seen.chose[..., numbers].mean(axis=-1)
        sums = np.histogram2d(*places, edges, weights=chosen[known])[0]
        means = np.ma.masked_where(counts == 0, sums / np.maximum(counts, 1))
        lever, settings = task.model.levers[names[numbers[0]]], task.levers[numbers[0]]
        image = axes.pcolormesh(
            *edges, means.T, vmin=settings.low, vmax=settings.high, cmap="viridis_r"
        )
        axes.set_yscale("log")
        what = "reported cases" if task.surveillance else "infected"
        label(axes, time_label(task), f"{what} ({measures.known[watched].unit.strip()})")
        axes.set_title(short(title), fontsize=10, y=1)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))
        axes.yaxis.set_minor_locator(NullLocator())
        bar = figure.colorbar(image, ax=axes, format=TICKS, pad=0.02)
        bar.set_label(plain(lever.unit), fontsize=9)
        bar.ax.tick_params(labelsize=8)
    return figure
