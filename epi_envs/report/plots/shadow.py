"""Pontryagin's co-states and switching functions."""

import numpy as np
from matplotlib.figure import Figure

from epi_envs.engine.problem.declaration import COUNTER
from epi_envs.engine.problem.task import Task
from epi_envs.policies.control import Sweep
from epi_envs.report.figures import short
from epi_envs.report.plots.style import grid, held, label, time_label

_MOST_LINES = 10
_DASHES = ("-", "--", "-.", ":")


def shadow_prices(task: Task, sweep: Sweep) -> Figure:
    """A panel for each species and one for the levers, each with its ten largest lines."""
    model = task.model
    unit = "return lost" if task.equations.own_reward else model.currency
    prices = dict(zip(model.compartments, sweep.costates.T, strict=True))
    panels = {}
    for species in dict.fromkeys(each.species for each in model.compartments.values()):
        one = {"human": "person", COUNTER: "counted"}.get(species, species)
        lines = {name: prices[name] for name in model.names(species=species)}
        panels[f"Shadow prices: {species}", f"{unit} for one more {one}", "default"] = lines
    # A return is not a total over the population, as the net cost is.
    heads, each = (1, "") if task.equations.own_reward else (task.population, " a head")
    slopes = held(sweep.switching) * (task.highest - task.lowest) / heads
    switching = dict(zip(model.levers, slopes.T, strict=True))
    panels["Switching functions", f"{unit}{each} a {model.time_unit}", "steps-post"] = switching

    figure, cells = grid(len(panels), height=4)
    for axes, ((title, y, drawstyle), lines) in zip(cells, panels.items(), strict=True):
        largest = sorted(lines, key=lambda name: -np.abs(lines[name]).max())[:_MOST_LINES]
        axes.axhline(0, color="0.4", linewidth=0.8)
        for i, name in enumerate(name for name in lines if name in largest):
            dashes = _DASHES[i % len(_DASHES)]
            axes.plot(sweep.times, lines[name], dashes, drawstyle=drawstyle, label=short(name))
        label(axes, time_label(task), y, title)
        columns = max(1, 110 // len(panels) // (max(map(len, largest)) + 9))
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=columns, frameon=False, fontsize=9
        )
    return figure
