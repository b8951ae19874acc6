"""Pictures and text of an episode so far: compartments or strata, levers and cost."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epi_envs.engine.problem.declaration import FEW_STRATA, Chart, Part
from epi_envs.engine.simulation.simulator import NotRunningError, Simulator
from epi_envs.envs import charts as drawing
from epi_envs.envs.charts import charts_of, draw_chart, draw_levers, percent_of_range

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

RENDER_MODES = ["human", "rgb_array", "ansi"]
_MAX_LEGEND = 12
_MOST_CHARTS, _MOST_MAPS = 6, 2
_MOST_LEVER_LINES = 4
# By the name that was declared over strata, or "" without, and then by label or name.
_Figures = dict[str, dict[str, str]]


class _Panels(NamedTuple):
    """The axes of a frame. `keys` has that of the colours of each that is drawn as a map."""

    people: Axes | None
    charts: list[Axes]
    levers: Axes
    keys: dict[Axes, Axes]
    cost: Axes


class Viewer:
    """Records every step, and draws only when asked, or in `human` mode."""

    def __init__(self, mode: str):
        self._mode = mode
        self._states: list[np.ndarray] = []
        self._first = 0
        self._figure: Any = None

    def start(self, simulator: Simulator) -> None:
        self._task, self._first = simulator.task, simulator.steps_taken
        self._values = simulator.values
        self._states, self._levels = [simulator.state], [simulator.levels]
        self._costs = [np.zeros(simulator.count)]
        self._show()

    def resume(self, simulator: Simulator) -> None:
        """After `set_state`: keep the course that led to this state, if it is the one on record."""
        kept = simulator.steps_taken - self._first + 1
        if 0 < kept <= len(self._states) and np.array_equal(
            self._states[kept - 1], simulator.state
        ):
            self._task, self._values = simulator.task, simulator.values
            del self._states[kept:], self._levels[kept:], self._costs[kept:]
            self._show()
        else:
            self.start(simulator)

    def record(self, simulator: Simulator, results: np.ndarray) -> None:
        self._states.append(simulator.state)
        self._levels.append(simulator.levels)
        self._costs.append(self._costs[-1] + results[simulator.result_names.index("net_cost")])
        self._show()

    def render(self, index: int) -> np.ndarray | str | None:
        """The frame or text of environment `index`. In `human` mode each step has drawn itself."""
        if not self._states:
            raise NotRunningError("There is nothing to show yet: call reset() before render().")
        if self._mode == "ansi":
            return self._text(index)
        if self._mode == "human":
            return None
        self._draw(index)
        self._figure.canvas.draw()
        return np.asarray(self._figure.canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._figure is not None and self._mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_figure": None, "_panels": None, "_bars": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> Viewer:
        twin = copy(self)
        vars(twin).update({name: list(x) for name, x in vars(self).items() if isinstance(x, list)})
        return twin

    @property
    def _span(self) -> str:
        return f"since step {self._first}" if self._first else "so far"

    def _show(self) -> None:
        if self._mode == "human":
            self._draw(0)
            self._figure.canvas.draw_idle()
            self._figure.canvas.flush_events()

    def _text(self, index: int) -> str:
        model, step = self._task.model, self._first + len(self._states) - 1
        counts = _figures(model.compartments.values(), self._states[-1][index], ",.0f")
        levels = _figures(model.levers.values(), self._levels[-1][index], ".4g")
        return (
            f"{model.name}: step {step} of {self._task.steps}, "
            f"{model.time_unit} {step * self._task.scenario.step_length:.4g}\n"
            f"{_listed(counts)}{_listed(levels)}{_tabled(counts | levels)}"
            f"  net cost {self._span}: {model.currency}{self._costs[-1][index]:,.2f} a head\n"
        )

    def _draw(self, index: int) -> None:
        if self._figure is None:
            self._build()
        task, panels = self._task, self._panels
        times = (self._first + np.arange(len(self._states))) * task.scenario.step_length
        counts, levels, costs = (
            np.array([entry[index] for entry in record]).reshape(len(times), -1)
            for record in (self._states, self._levels, self._costs)
        )
        if panels.people:
            _set_lines(panels.people, times, counts)
            panels.people.set_ylim(max(0.5, counts.min() / 3), max(1, counts.max() * 3))
        values = {name: v[index] if np.ndim(v) else v for name, v in self._values.items()}
        played = counts[:, None], levels[1:, None], values, self._first
        for (title, chart), axes in zip(self._charts().items(), panels.charts, strict=True):
            _clear(axes)
            if axes in panels.keys:
                self._draw_map(axes, title, chart, *drawing.chart_map(task, chart, *played))
            else:
                _legend(axes, draw_chart(axes, task, chart, *played), title)
                axes.set_ylim(min(0, axes.dataLim.y0), max(1.08 * axes.dataLim.y1, 0) or 1)
        if key := panels.keys.get(panels.levers):
            _clear(panels.levers)
            image = draw_levers(
                panels.levers, task, levels[1:], _inches(panels.levers), self._first
            )
            if not key.collections:
                self._figure.colorbar(image, cax=key, label="% of range")
        else:
            _set_lines(panels.levers, times, percent_of_range(task, levels))
        _set_lines(panels.cost, times, costs)
        panels.cost.set_ylim(min(0, 1.1 * costs.min()), max(0, 1.1 * costs.max()) or 1)
        so_far = f"net cost {self._span} {costs[-1, 0]:,.2f} {task.model.currency} a head"
        self._figure.suptitle(f"{task.model.title}: {so_far}", fontsize=11, parse_math=False)

    def _draw_map(
        self, axes: Axes, title: str, chart: Chart, shades: np.ndarray, over: np.ndarray
    ) -> None:
        look = drawing.LOAD_COLOURS, drawing.load_scale(shades), over, self._first
        image = drawing.draw_map(axes, self._task, shades, *look)
        drawing.name_rows(axes, [*chart.series], _inches(axes), shades.max(axis=1, initial=0))
        key = self._panels.keys[axes]
        # A second colorbar in the same axes would wrap the first one's layout in its own.
        if not key.collections:
            self._bars[axes] = self._figure.colorbar(image, cax=key)
            dots = "".join(f"\ndots: over {mark}" for mark in list(chart.against)[:1])
            key.set_ylabel(f"{title}\n({chart.unit}){dots}", fontsize=9, parse_math=False)
        self._bars[axes].update_normal(image)

    def _charts(self) -> dict[str, Chart]:
        spare = list(drawing.mapped_charts(self._task))[_MOST_MAPS:]
        kept = [pair for pair in charts_of(self._task).items() if pair[0] not in spare]
        return dict(kept[:_MOST_CHARTS])

    def _build(self) -> None:
        """A stratified model has too many lines to read, and shows its charts in their place."""
        model = self._task.model
        charts, maps = self._charts(), drawing.mapped_charts(self._task)
        heads = [] if charts and model.dimensions else [2.0]
        mapped = len(model.levers) > _MOST_LEVER_LINES
        rows = [len(maps[title].series) if title in maps else 0 for title in charts]
        heights = [*heads, *(min(max(1.2, 0.11 * n), 2) for n in rows)]
        heights += [min(max(1.2, 0.11 * len(model.levers)), 3) if mapped else 1, 1]
        size = (8, round(max(6.4, 1.4 * sum(heights)) / 0.16) * 0.16)  # films need 16 pixels
        if self._mode == "human":
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=size, dpi=100)
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()
        else:
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            self._figure = FigureCanvasAgg(Figure(figsize=size, dpi=100)).figure
        left = 0.15 if charts or mapped else 0.11
        margins = {"left": left, "right": 0.75, "top": 0.93, "bottom": 0.08, "hspace": 0.12}
        if maps:
            margins |= {"left": 0.19, "right": 0.81, "top": 0.95, "bottom": 0.06, "hspace": 0.08}
        *upper, levers, cost = self._figure.subplots(
            len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins
        )
        people = upper.pop(0) if heads else None
        shaded = [axes for axes, count in zip(upper, rows, strict=True) if count] + [
            levers
        ] * mapped
        keys = {axes: axes.inset_axes((1.03, 0, 0.025, 1)) for axes in shaded}
        self._panels, self._bars = _Panels(people, upper, levers, keys, cost), dict[Any, Any]()
        if people:
            _add_lines(people, model.compartments, "default")
            people.set(yscale="log", ylabel="head count")
            people.minorticks_off()
        for axes, chart in zip(upper, charts.values(), strict=True):
            axes.set_ylabel("" if axes in keys else chart.unit, parse_math=False)
            axes.grid(alpha=0.3)
        if not mapped:
            _add_lines(levers, model.levers, "steps-pre")
            levers.set(ylim=(-5, 105), ylabel="% of range")
        _add_lines(cost, ["net cost"], "default")
        horizon = self._task.duration
        cost.set(xlim=(0, horizon), xlabel=f"{model.time_unit}s", ylabel=f"{model.currency} a head")


def _figures(parts: Iterable[Part], numbers: np.ndarray, style: str) -> _Figures:
    found: _Figures = {}
    for part, number in zip(parts, numbers, strict=True):
        group, name = (part.group, part.label) if part.stratum else ("", part.name)
        found.setdefault(group, {})[name] = f"{number:{style}}"
    return found


def _listed(figures: _Figures) -> str:
    """One line for all that has no strata, and one for each name that has a few."""
    lines = [
        [*filter(None, [group]), *(f"{name}{':' * bool(group)} {x}" for name, x in its.items())]
        for group, its in figures.items()
        if not group or len(its) <= FEW_STRATA
    ]
    return "".join(f"  {'  '.join(line)}\n" for line in lines)


def _tabled(figures: _Figures) -> str:
    """A column for each name that has many strata, and a row for each of those."""
    columns = {group: its for group, its in figures.items() if group and len(its) > FEW_STRATA}
    labels = list(dict.fromkeys(label for its in columns.values() for label in its))
    lines = ["  " + label.ljust(max(map(len, labels))) for label in ["", *labels] if labels]
    for group, its in columns.items():
        cells = [group, *(its.get(label, "") for label in labels)]
        width = max(map(len, cells)) + 2
        lines = [line + cell.rjust(width) for line, cell in zip(lines, cells, strict=True)]
    return "".join(f"{line}\n" for line in lines)


def _inches(axes: Axes) -> float:
    return axes.bbox.height / axes.figure.dpi


def _add_lines(axes: Axes, names: Collection[str], style: str) -> None:
    lines = {name: axes.plot([], [], drawstyle=style)[0] for name in names}
    if len(lines) <= _MAX_LEGEND:
        _legend(axes, lines)
    axes.grid(alpha=0.3)


def _set_lines(axes: Axes, times: np.ndarray, series: np.ndarray) -> None:
    for line, values in zip(axes.lines, series.T, strict=True):
        line.set_data(times, values)


def _clear(axes: Axes) -> None:
    for artist in (*axes.collections, *axes.lines, *axes.texts):
        artist.remove()
    axes.relim()


def _legend(axes: Axes, artists: Mapping[str, Artist], title: str | None = None) -> None:
    legend = axes.legend(
        artists.values(), artists.keys(), title=title, title_fontproperties={"weight": "bold"},
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, alignment="left", borderaxespad=0.2,
        fontsize=9 if len(artists) < 7 or not title else 7, labelspacing=0.25,
    )  # fmt: skip
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_parse_math(False)
