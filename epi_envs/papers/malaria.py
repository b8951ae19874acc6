"""The malaria paper: R0 and its theorems, strategies A to D, shadow prices and Tables 4 to 6."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from epi_envs.analysis.cost_effectiveness import rank
from epi_envs.analysis.outcomes import infection_averted_ratio, infections_averted, times
from epi_envs.engine.equilibria.reproduction import r0
from epi_envs.engine.equilibria.stability import equilibria
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.papers.claims import ClaimsTable, Computed, Paper, Rows
from epi_envs.papers.datasets import Datasets
from epi_envs.papers.runs import paper_task
from epi_envs.policies.control import Plan, Sweep, optimal_plan, sweep
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import Episodes, recorded, rollout

STRATEGIES = {
    "A": (),
    "B": ("prevention",),
    "C": ("treatment",),
    "D": ("treatment", "prevention"),
}
U1, U2, PROVINCE = 0.1904, 0.265, 338_033
_FINER = 20


def compute(paper: Paper, data: Datasets) -> Computed:
    ours, task = Computed(), make_task("malaria", scenario="paper", continuous=True)
    plans = {name: optimal_plan(task, free) for name, free in STRATEGIES.items()}
    _thresholds(ours, task)
    _published_tables(ours, paper.tables["table_4"])
    _strategies(ours, task, plans)
    _pontryagin(ours, task, plans["D"])
    return ours


def _printed_r0(task: Task, N: float, u1: float = 0, u2: float = 0) -> float:
    v = task.values
    leaving = v["a"] + u1 + v["mu_h"] + v["delta_h"] - v["kappa"]
    transmission = v["beta_vh"] * v["lambda_h"] * v["beta_hv"] * v["lambda_v"]
    return math.sqrt(transmission) / (N * (u2 + v["mu_v"]) * math.sqrt(v["mu_h"] * leaving))


def _thresholds(ours: Computed, task: Task) -> None:
    v = task.values
    found = {levels: equilibria(task, levels) for levels in product((0, U1), (0, U2))}
    numbers = {levels: r0(task, levels) for levels in found}
    free = found[0, 0][0].state
    ours.results |= {
        "r0": numbers[0, 0],
        "formula_r0": _printed_r0(task, free["S_h"]),
        "fatality": 100 * v["delta_h"] / (v["a"] + v["delta_h"] + v["mu_h"]),
        "mosquito_days": 1 / v["mu_v"],
        "starting_people": task.population,
        "disease_free_people": free["S_h"],
        "mosquitoes": free["S_v"],
        "disease_free_stability": all(found[u][0].stable == (numbers[u] < 1) for u in found),
        "endemic_stability": all(
            any(e.stable and e.kind == "endemic" for e in found[u]) == (numbers[u] > 1)
            for u in found
        ),
    }
    for name, levels in (("uncontrolled", (0, 0)), ("treated", (U1, 0)), ("prevented", (0, U2))):
        ours.results[f"r0_{name}"] = numbers[levels]
        ours.results[f"formula_{name}"] = _printed_r0(task, PROVINCE, *levels)


def _published_tables(ours: Computed, table_4: Rows) -> None:
    names = [str(row[0]) for row in table_4]
    effects, costs = np.array([row[1:] for row in table_4], float).T
    successive = dict(zip(names[1:], np.diff(costs) / np.diff(effects), strict=True))
    ranked = {each.strategy: each for each in rank(names, costs, effects)}
    frontier = [(each.icer, name) for name, each in ranked.items() if each.icer is not None]
    ours.results |= {f"icer_{name}": ratio for name, ratio in successive.items()}
    ours.results |= {f"status_{n}": each.status.replace("-", " ") for n, each in ranked.items()}
    ours.results |= dict.fromkeys(("choice", "abstract_choice"), min(frontier)[1])
    ours.results["icer_without_C"] = ranked["D"].icer or math.nan
    ours.results["icer_D_over_B"] = (costs[3] - costs[1]) / (effects[3] - effects[1])
    ours.tables["tables-5-6"] = ClaimsTable(
        "Tables 5 and 6, worked out again from the published Table 4",
        ["strategy", "IAR", "cost ($)", "ratio to the row above", "status", "ICER"],
        [
            [
                n,
                ranked[n].effect,
                ranked[n].cost,
                successive.get(n),
                ranked[n].status,
                ranked[n].icer,
            ]
            for n in names
        ],
    )


def _strategies(ours: Computed, task: Task, plans: dict[str, Plan]) -> None:
    """The plans are played on a finer grid of times, since the infected leave within a day."""
    fine = paper_task("malaria", steps=task.steps * _FINER, step_length=1 / _FINER, substeps=1)
    played = {
        name: rollout(fine, Schedule(plan.levels.repeat(_FINER, axis=0)), record=True)
        for name, plan in plans.items()
    }
    averted = {name: infections_averted(each, played["A"]) for name, each in played.items()}
    costs = {name: each.totals["intervention_cost"][0] for name, each in played.items()}
    effects = [count / task.population for count in averted.values()]
    ranked = {each.strategy: each for each in rank(plans, costs.values(), effects)}

    rows: Rows = []
    for name, each in played.items():
        ratio = infection_averted_ratio(fine, each, played["A"]) or 0.0
        infections = each.totals["infections"][0]
        ours.results |= {f"iar_{name}": ratio, f"cost_{name}": costs[name]}
        ours.results[f"infections_{name}"] = infections
        figures = [plans[name].objective, infections, averted[name], ratio, costs[name]]
        rows.append([_label(name), *figures, ranked[name].status, ranked[name].icer])
    ours.results["treatment_averts"] = averted["C"] > 0
    header = ["strategy", "quadratic objective", "infections", "averted", "IAR"]
    ours.tables["table-4"] = ClaimsTable(
        "Our Tables 4 to 6: each strategy optimised over 100 days",
        [*header, "linear cost ($ a head)", "status", "$ an infection averted"],
        rows,
    )
    _draw_strategies(ours, fine, played)


def _draw_strategies(ours: Computed, task: Task, played: dict[str, Episodes]) -> None:
    panels = ours.draw("strategies", "Strategies A to D, each optimised", rows=2, columns=2)
    labels = ("infected people", "infected mosquitoes", "u1 (per day)", "u2 (per day)")
    for (name, each), style in zip(played.items(), ("-", "-", "--", "--"), strict=True):
        path = recorded(each)
        counts = dict(zip(task.model.compartments, path.states[:-1, 0].T, strict=True))
        lines = (counts["I_h"], counts["I_v"], *path.levels[:, 0].T)
        for axes, line, label in zip(panels, lines, labels, strict=True):
            axes.plot(times(task)[:-1], line, style, label=_label(name))
            axes.set(xlabel="time (days)", ylabel=label)
    panels[1].legend()


def _label(strategy: str) -> str:
    return f"{strategy}: {' and '.join(STRATEGIES[strategy]) or 'nothing'}"


def _pontryagin(ours: Computed, task: Task, direct: Plan) -> None:
    linear_task = replace(task, reward="net-cost")
    quadratic, linear, linear_direct = sweep(task), sweep(linear_task), optimal_plan(linear_task)
    prices = dict(zip(task.model.compartments, quadratic.costates[:-1].T, strict=True))
    printed = np.clip((prices["S_v"] - prices["I_h"]) / task.values["B1"], 0, 1)
    susceptible, infected = linear.costates[:-1, :2].T
    ours.results |= {
        "printed_control": bool(np.abs(printed - quadratic.levels[:, 0]).max() < 0.1),
        "sweep_objective": quadratic.objective,
        "direct_objective": direct.objective,
        "linear_sweep": linear.objective,
        "linear_direct": linear_direct.objective,
        "susceptible_price_higher": bool((susceptible > infected).all()),
        "susceptible_price": susceptible[0],
        "infected_price": infected[0],
    }
    sweeps = {"Quadratic objective": quadratic, "Linear cost, with wtp for lives": linear}
    sweeps = {name + ("" if s.converged else " (not converged)"): s for name, s in sweeps.items()}
    _draw_shadow_prices(ours, task, sweeps)
    _draw_switching(ours, task, list(sweeps)[1], linear, linear_direct)


def _draw_shadow_prices(ours: Computed, task: Task, sweeps: dict[str, Sweep]) -> None:
    panels = ours.draw("shadow-prices", "Shadow prices under the optimal controls", columns=2)
    for axes, (title, found), unit in zip(panels, sweeps.items(), ("objective", "$"), strict=True):
        axes.plot(found.times, found.costates, label=list(task.model.compartments))
        axes.set(title=title, xlabel="time (days)", ylabel=f"{unit} for one more individual")
    panels[1].set_yscale("symlog", linthresh=1)
    panels[1].locator_params(axis="y", numticks=9)
    panels[0].legend(ncols=2)


def _draw_switching(ours: Computed, task: Task, title: str, found: Sweep, direct: Plan) -> None:
    title = f"{title}: a lever is full where its switching function is below 0"
    panels = ours.draw("switching", title, rows=2, columns=2)
    for i, lever in enumerate(task.model.levers):
        above, below = panels[i], panels[2 + i]
        above.stairs(found.switching[:, i], found.times, baseline=None, color="C0", linewidth=1.5)
        above.axhline(0, color="k", linewidth=0.8)
        above.set_yscale("symlog", linthresh=100)
        above.yaxis.set_major_formatter("{x:,g}")
        above.set(title=lever, xlabel="time (days)", ylabel=f"∂H/∂u{i + 1} ($ a day)")
        for plan, style, label in ((found, "C1-", "sweep"), (direct, "k:", "IPOPT")):
            below.step(found.times[:-1], plan.levels[:, i], style, where="post", label=label)
        below.legend()
        below.set(xlabel="time (days)", ylabel=f"u{i + 1} (per day)", ylim=(-0.05, 1.05))
