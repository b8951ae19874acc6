"""Cost against health, and how sure the choice between policies is."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.metrics import ranked
from epi_envs.analysis.sensitivity import Sensitivity
from epi_envs.engine.problem.task import Task
from epi_envs.report.figures import new_figure, plain, short
from epi_envs.report.plots.style import Style, grid, label, legend, styles, time_label
from epi_envs.report.tables import measure
from epi_envs.report.wording import known_as
from epi_envs.text.formatting import number

_MARKERS = "osD^vP<X>ph"
_MOST_PARAMETERS, _MOST_BANDS = 12, 6
_WTP: Style = {"color": "0.45", "linestyle": ":", "linewidth": 1.3}
_HIGH: Style = {"color": "#0072b2", "linewidth": 8}
_LOW: Style = {"color": "#d55e00", "linewidth": 8}
_FRONTIER: Style = {"color": "0.3", "linewidth": 1}


def plane(evaluation: Evaluation) -> Figure:
    """Every policy, and beside it a closer look at the better half."""
    task, points = evaluation.comparison.task, ranked(evaluation.comparison)
    base, wtp = evaluation.standings["none"].cost, task.values["wtp"]
    places = {p.strategy: (p.effect, p.cost - base) for p in points}
    frontier = np.array([places[p.strategy] for p in points if p.status == "frontier"])
    marks: dict[str, Style] = {
        name: {"color": style["color"], "marker": _MARKERS[i % len(_MARKERS)], "linestyle": ""}
        | {"markersize": 8, "fillstyle": "none", "markeredgewidth": 1.8}
        for i, (name, style) in enumerate(styles(evaluation.comparison.entries).items())
        if name in places
    }
    by_benefit = sorted(points, key=lambda p: -p.net_monetary_benefit(wtp))
    apart = list(dict.fromkeys(places[p.strategy] for p in by_benefit))
    better = apart[: max(3, len(apart) // 2)]
    figure, cells = new_figure(1, 2, height=4.3)
    for axes, title, within in zip(
        cells, ("All policies", "The best, close up"), (apart, better), strict=True
    ):
        axes.plot(*frontier.T, **_FRONTIER)
        for name, mark in marks.items():
            axes.plot(*places[name], **mark)
        axes.axline(apart[0], slope=wtp, **_WTP)
        low, high = np.quantile(within, [0, 1], axis=0)
        margin = 0.12 * np.maximum(high - low, 1e-3 * np.abs(high))
        margin[margin == 0] = 1
        xlim, ylim = np.transpose([low - margin, high + margin])
        axes.set(xlim=xlim, ylim=ylim)
        _plane_labels(axes, evaluation, "cost over doing nothing", title)
    legend(figure, marks | {"frontier": _FRONTIER, "slope of wtp": _WTP})
    return figure


def frontier(evaluation: Evaluation) -> Figure:
    points, model = evaluation.frontier or [], evaluation.comparison.task.model
    figure, (left, right) = new_figure(1, 2, height=3.8)
    left.plot([p.health_gain for p in points], [p.cost for p in points], "o-", color="black")
    _plane_labels(left, evaluation, "cost", "Each point is the best plan at one wtp")
    right.plot([p.intervention_cost for p in points], "o-", color="black")
    label(right, _wtp_label(evaluation), f"spent on levers ({model.currency} a head)")
    ticks = [number(p.wtp, 3) for p in points]
    right.set_xticks(range(len(points)), ticks, rotation=30, ha="right")
    return figure


def advantages(evaluation: Evaluation) -> Figure:
    """Paired intervals against the best fixed levels, for policies that are near or ahead."""
    comparison, looks = evaluation.comparison, styles(evaluation.comparison.entries)
    rows = {
        name: standing.advantage["best-fixed"]
        for name, standing in evaluation.standings.items()
        if name not in ("none", "best-fixed") and comparison.entries[name].kind != "scenario"
    }
    figure, (axes,) = new_figure(height=0.5 + 0.36 * len(rows))
    for i, (name, advantage) in enumerate(rows.items()):
        axes.plot(advantage.interval or [advantage.mean] * 2, [i, i], color=looks[name]["color"])
        axes.plot(advantage.mean, i, "o", color=looks[name]["color"])
    axes.axvline(0, color="0.3", linewidth=1)
    label(axes, f"advantage over best-fixed in {measure(comparison.task)}")
    axes.set_yticks(range(len(rows)), [short(name) for name in rows])
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    return figure


def bands(evaluation: Evaluation, found: Sensitivity) -> Figure:
    comparison = evaluation.comparison
    agents = [n for n in found.names if comparison.entries[n].kind in ("agent", "given")]
    wanted = dict.fromkeys(["none", found.best, "best-fixed", "optimal", "plan", "rule", *agents])
    names = [name for name in wanted if name in found.names][:_MOST_BANDS]
    figure, cells = grid(len(names), 2 if len(names) == 4 else 3, height=2.3)
    for axes, name in zip(cells, names, strict=True):
        lowest, low, median, high, highest = 100 * found.bands[found.names.index(name)]
        colour = styles(comparison.entries)[name]["color"]
        axes.fill_between(found.times, lowest, highest, color=colour, alpha=0.15, linewidth=0)
        axes.fill_between(found.times, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(found.times, median, color=colour)
        label(axes, time_label(comparison.task), "prevalence (% of people)", name)
        axes.set_ylim(bottom=0)
    return figure


def acceptability(evaluation: Evaluation, found: Sensitivity) -> Figure:
    task, wtps = evaluation.comparison.task, evaluation.wtps
    chances = 100 * np.array([found.acceptability(wtp) for wtp in wtps]).T
    looks = styles(evaluation.comparison.entries)
    figure, (left, right) = new_figure(1, 2, height=3.6)
    shown = {}
    for name, curve in zip(found.names, chances, strict=True):
        if curve.max() >= 1:
            shown[name] = looks[name]
            left.plot(wtps, curve, **looks[name])
    label(left, _wtp_label(evaluation), "chance of being best (%)", "Acceptability")
    left.set_ylim(-2, 102)
    right.plot(wtps, [found.evpi(wtp) for wtp in wtps], color="#1b6b6b")
    unit = f"EVPI ({task.model.currency} a head)"
    label(right, _wtp_label(evaluation), unit, "Value of perfect information")
    right.set_ylim(bottom=0)
    for axes in (left, right):
        axes.axvline(task.values["wtp"], **_WTP)
    legend(figure, shown | {"the scenario's wtp": _WTP})
    return figure


def ranking(evaluation: Evaluation, found: Sensitivity) -> Figure:
    top = evaluation.influences[:_MOST_PARAMETERS]
    figure, (axes,) = new_figure(height=0.8 + 0.32 * len(top))
    rising, falling = _HIGH, _LOW
    colours = [(rising if each.correlation >= 0 else falling)["color"] for each in top]
    axes.barh(range(len(top)), [100 * each.variance_share for each in top], 0.65, color=colours)
    label(axes, f"variance in the net benefit of {found.best} that it explains alone (%)")
    _name_parameters(axes, evaluation.comparison.task, [each.parameter for each in top])
    axes.set_xlim(0, 100)
    legend(figure, {"more of it raises the benefit": rising, "more of it lowers it": falling})
    return figure


def tornado(evaluation: Evaluation, found: Sensitivity) -> Figure:
    task, top = evaluation.comparison.task, found.tornado[:_MOST_PARAMETERS]
    figure, (axes,) = new_figure(height=1 + 0.4 * len(top))
    centre = found.central_benefit
    for i, swing in enumerate(top):
        ends = [(swing.benefit_at_low, swing.low, _LOW), (swing.benefit_at_high, swing.high, _HIGH)]
        # Both ends may lie on one side, where the shorter bar must stay in sight.
        for benefit, _, style in sorted(ends, key=lambda end: -abs(end[0] - centre)):
            axes.barh(i, benefit - centre, 0.6, centre, color=style["color"])
        (left, first, _), (right, last, _) = sorted(ends, key=lambda end: end[0])
        texts = {-1: number(first, 3), 1: number(last, 3)}
        if left > centre or right < centre:
            texts = {1 if left > centre else -1: " and ".join(texts.values())}
        for side, text in texts.items():
            axes.annotate(
                text, (right if side > 0 else left, i), (4 * side, 0), textcoords="offset points",
                ha="left" if side > 0 else "right", va="center", fontsize=8.5,
            )  # fmt: skip
    axes.use_sticky_edges = False
    axes.margins(x=0.1)
    axes.axvline(centre, color="0.2", linewidth=1)
    over = f"{found.best} over {known_as(found.rival)}"
    label(axes, f"net monetary benefit of {over} ({task.model.currency} a head)")
    _name_parameters(axes, task, [swing.parameter for swing in top])
    legend(figure, {"the parameter at its low end": _LOW, "at its high end": _HIGH})
    return figure


def _name_parameters(axes: Axes, task: Task, names: list[str]) -> None:
    described = (task.model.parameters[name].description for name in names)
    lines = [plain(fill(text, 38, max_lines=2, placeholder=" …")) for text in described]
    axes.set_yticks(range(len(names)), lines, fontsize=8.5, linespacing=0.95)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False, axis="y")


def _wtp_label(evaluation: Evaluation) -> str:
    model = evaluation.comparison.task.model
    return f"willingness to pay ({model.currency}/{model.health_unit})"


def _plane_labels(axes: Axes, evaluation: Evaluation, cost: str, title: str) -> None:
    model = evaluation.comparison.task.model
    health = f"health gained ({model.health_unit} a head)"
    label(axes, health, f"{cost} ({model.currency} a head)", title)
