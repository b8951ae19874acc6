"""Pictures and text of an episode so far: compartments, levers and cost."""

from copy import copy
from typing import Any

import numpy as np

from epi_envs.engine.simulation.simulator import NotRunningError, Simulator

RENDER_MODES = ["human", "rgb_array", "ansi"]
_MAX_LEGEND = 12


class Viewer:
    """Records every step, and draws only when asked, or in `human` mode."""

    def __init__(self, mode: str):
        self._mode = mode
        self._states: list[np.ndarray] = []
        self._first = 0
        self._figure: Any = None

    def start(self, simulator: Simulator) -> None:
        self._task, self._first = simulator.task, simulator.steps_taken
        self._states, self._levels = [simulator.state], [simulator.levels]
        self._costs = [np.zeros(simulator.count)]
        self._show()

    def resume(self, simulator: Simulator) -> None:
        """After `set_state`: keep the course that led to this state, if it is the one on record."""
        kept = simulator.steps_taken - self._first + 1
        if 0 < kept <= len(self._states) and np.array_equal(
            self._states[kept - 1], simulator.state
        ):
            del self._states[kept:], self._levels[kept:], self._costs[kept:]
            self._show()
        else:
            self.start(simulator)

    def record(self, simulator: Simulator, results: np.ndarray) -> None:
        self._states.append(simulator.state)
        self._levels.append(simulator.levels)
        self._costs.append(self._costs[-1] + results[simulator.result_names.index("net_cost")])
        self._show()

    def render(self, index: int) -> Any:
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
        return {**vars(self), "_figure": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Viewer":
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
        counts = zip(model.compartments, self._states[-1][index], strict=True)
        levels = zip(model.levers, self._levels[-1][index], strict=True)
        return (
            f"{model.name}: step {step} of {self._task.steps}, "
            f"{model.time_unit} {step * self._task.scenario.step_length:.4g}\n"
            f"  {'  '.join(f'{name} {count:,.0f}' for name, count in counts)}\n"
            f"  {'  '.join(f'{name} {level:.4g}' for name, level in levels)}\n"
            f"  net cost {self._span}: {model.currency}{self._costs[-1][index]:,.2f} a head\n"
        )

    def _draw(self, index: int) -> None:
        if self._figure is None:
            self._build()
        times = (self._first + np.arange(len(self._states))) * self._task.scenario.step_length
        counts, levels, costs = (
            np.array([entry[index] for entry in record]).reshape(len(times), -1)
            for record in (self._states, self._levels, self._costs)
        )
        low, high = np.array([[lever.low, lever.high] for lever in self._task.levers]).T
        panels = (counts, 100 * (levels - low) / (high - low), costs)
        for axes, series in zip(self._figure.axes, panels, strict=True):
            for line, values in zip(axes.lines, series.T, strict=True):
                line.set_data(times, values)
        self._figure.axes[0].set_ylim(max(0.5, counts.min() / 3), max(1, counts.max() * 3))
        self._figure.axes[2].set_ylim(min(0, 1.1 * costs.min()), max(1e-9, 1.1 * costs.max()))
        model = self._task.model
        so_far = f"net cost {self._span} {costs[-1, 0]:,.2f} {model.currency} a head"
        self._figure.suptitle(f"{model.title}: {so_far}", fontsize=11, parse_math=False)

    def _build(self) -> None:
        size, model = (8, 6.4), self._task.model
        if self._mode == "human":
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=size, dpi=100)
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()
        else:
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            self._figure = FigureCanvasAgg(Figure(figsize=size, dpi=100)).figure
        margins = {"left": 0.11, "right": 0.75, "top": 0.93, "bottom": 0.08, "hspace": 0.12}
        people, levers, cost = self._figure.subplots(
            3, sharex=True, height_ratios=[2, 1, 1], gridspec_kw=margins
        )
        for axes, names, style in (
            (people, model.compartments, "default"),
            (levers, model.levers, "steps-pre"),
            (cost, ["net cost"], "default"),
        ):
            for name in names:
                axes.plot([], [], label=name, drawstyle=style)
            if len(names) <= _MAX_LEGEND:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
            axes.grid(alpha=0.3)
        people.set(yscale="log", ylabel="head count")
        people.minorticks_off()
        levers.set(ylim=(-5, 105), ylabel="% of range")
        horizon = self._task.steps * self._task.scenario.step_length
        cost.set(xlim=(0, horizon), xlabel=f"{model.time_unit}s", ylabel=f"{model.currency} a head")
