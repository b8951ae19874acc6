"""Pontryagin's co-states and switching functions."""

import numpy as np
from matplotlib.figure import Figure

from epi_envs.analysis.plots.style import grid, label, time_label
from epi_envs.engine.task import Task
from epi_envs.policies.control import Sweep

_MOST_PRICES, _MOST_LEVERS = 8, 4


def shadow_prices(task: Task, sweep: Sweep) -> Figure:
    """A panel for each compartment and each lever. A large model shows its dearest ones."""
    model = task.model
    unit = "reward" if task.equations.own_reward else model.currency
    sizes = np.abs(sweep.costates).max(axis=0)
    chosen = np.arange(len(sizes))
    if len(sizes) > _MOST_PRICES:
        chosen = np.sort(np.argsort(-sizes, kind="stable")[:6])
    levers = list(model.levers.values())[:_MOST_LEVERS]
    count = len(chosen) + len(levers)
    figure, cells = grid(count, {4: 2, 7: 4, 8: 4}.get(count, 3), height=2.3)
    compartments = list(model.compartments.values())
    for axes, i in zip(cells, chosen, strict=False):
        each = "person" if compartments[i].species == "human" else compartments[i].species
        axes.plot(sweep.times, sweep.costates[:, i], color="#0072b2")
        label(axes, time_label(task), f"{unit} for one more {each}", compartments[i].name)
    # A return is not a total over the population, as the net cost is.
    heads, each = (1, "") if task.equations.own_reward else (task.population, " a head")
    for j, (axes, lever) in enumerate(zip(cells[len(chosen) :], levers, strict=True)):
        span = task.levers[j].high - task.levers[j].low
        axes.axhline(0, color="0.4", linewidth=0.8)
        slopes = sweep.switching[:, j] * span / heads
        axes.stairs(slopes, sweep.times, baseline=None, color="#d55e00", linewidth=1.5)
        rate = f"{unit}{each} a {model.time_unit}"
        label(axes, time_label(task), rate, f"switching function:\n{lever.name}")
    return figure
