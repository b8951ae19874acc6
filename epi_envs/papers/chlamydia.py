"""The chlamydia paper: its screening curves, Table 3 and two sensitivity analyses."""

import numpy as np

from epi_envs.engine.equilibria.reproduction import r0
from epi_envs.engine.problem.parameters import quantile
from epi_envs.engine.problem.task import Task
from epi_envs.papers.claims import ROUGHLY, ClaimsTable, Computed, Paper, Rows
from epi_envs.papers.datasets import Datasets
from epi_envs.papers.runs import Runs, held, paper_task

SCREENING = (0.35, 0.45, 0.55, 0.65, 0.75, 0.85)
CONDOM_USE = (0.5, 0.6, 0.7, 0.8, 0.9)
CURRENT = [SCREENING[0], CONDOM_USE[0]]
DRAWS = 1000


def compute(paper: Paper, data: Datasets) -> Computed:
    ours, task = Computed(), paper_task("chlamydia")
    _screening(ours, task)
    _table_3(ours, task, np.array(paper.tables["table_3"], float))
    _sensitivity(ours, paper_task("chlamydia", steps=60))
    return ours


def _prevalence(runs: Runs) -> np.ndarray:
    return runs.percent("I_a", "I_s")


def _screening(ours: Computed, task: Task) -> None:
    runs = held(task, [[rate, CONDOM_USE[0]] for rate in SCREENING])
    prevalence = _prevalence(runs)
    two, three, ten = (prevalence[runs.at(years)] for years in (2, 3, 10))
    ours.results |= {
        "held_prevalence": ten[0],
        "screening_gain": two[0] - two[-1],
        "screening_gain_3": three[0] - three[-1],
        "screening_gain_relative": 100 * (1 - two[-1] / two[0]),
        "steady_after_two": bool(np.allclose(two, ten, rtol=ROUGHLY)),
        "screened_2": two[-1],
        "screened_3": three[-1],
        "screened_10": ten[-1],
    }
    left, right = ours.draw("screening", "Figure 2: screening rates", columns=2)
    for i, rate in enumerate(SCREENING):
        left.plot(runs.times, prevalence[:, i], label=f"{rate:.0%}")
        right.plot(runs.times, prevalence[:, 0] - prevalence[:, i])
    right.plot(2, 9, "k*", markersize=10, label="published, for 85%")
    left.set(xlabel="time (years)", ylabel="prevalence (%)", ylim=(0, 19))
    right.set(xlabel="time (years)", ylabel="fall against 35% screening (points)")
    left.legend(title="screened a year", ncols=3, loc="upper center")
    right.legend(loc="upper left")


def _table_3(ours: Computed, task: Task, printed: np.ndarray) -> None:
    years, intervals, published = printed[:, 0], printed[:, 1], printed[:, 2:]
    runs = held(task, [[1 / interval, use] for interval in intervals for use in CONDOM_USE])
    by_row = _prevalence(runs).reshape(len(runs.times), *published.shape)
    table = np.array([by_row[runs.at(after), row] for row, after in enumerate(years)])
    first_year = table[years == 1]
    untransmitted = held(task, [1 / 20, 0.5], transmission=0, transmission_treated=0)
    ours.results |= {
        "least_effort": first_year[0, 0],
        "no_transmission": _prevalence(untransmitted)[runs.at(1), 0],
        "table_3_cells": float(np.isclose(table, published, rtol=ROUGHLY).sum()),
        "table_3_ratio": (table / published).min(),
        "condom_gain": 100 * (1 - first_year[-1, -1] / first_year[-1, 0]),
        "condom_gain_unscreened": 100 * (1 - first_year[0, -1] / first_year[0, 0]),
        "condom_points": np.ptp(first_year[-1]),
        "condom_points_3": np.ptp(table[-1]),
        "screening_beats_condoms": bool(first_year[-1, 0] < first_year[0, -1]),
    }
    rows: Rows = [
        [after, interval, source, *cells]
        for after, interval, *both in zip(years, intervals, published, table, strict=True)
        for source, cells in zip(("published", "ours"), both, strict=True)
    ]
    header = ["after years", "years between screenings", "source"]
    ours.tables["table-3"] = ClaimsTable(
        "Table 3: prevalence (%) by condom use", header + [f"{u:.0%}" for u in CONDOM_USE], rows
    )

    panels = iter(ours.draw("table-3", "Table 3: screening with condom use", rows=2, columns=2))
    labels = [f"{interval:g}" for interval in intervals[years == 1]]
    for after, span in ((1, "a year"), (3, "three years")):
        for source, cells in (("Published", published), ("Ours", table)):
            axes = next(panels)
            axes.plot(100 * np.array(CONDOM_USE), cells[years == after].T, "o-", label=labels)
            axes.set(title=f"{source}, after {span}", ylabel="prevalence (%)", ylim=(0, None))
            axes.set(xlabel="condom use (%)", xticks=100 * np.array(CONDOM_USE))
    axes.legend(title="years between screenings", ncols=3, loc="upper right")


def _sensitivity(ours: Computed, task: Task) -> None:
    """Each parameter alone, at evenly spaced quantiles of the paper's own distribution."""
    title = "Figures 3 and 4: sensitivity at 35% screening"
    panels = ours.draw("sensitivity", title, columns=2)
    chances = (np.arange(DRAWS) + 0.5) / DRAWS
    spreads, values = {}, {}
    for axes, name in zip(panels, ("transmission", "infection_days"), strict=True):
        prior = task.scenario.priors[name]
        values[name] = quantile(task.model.parameters[name], task.values[name], prior, chances)
        runs = held(task, CURRENT, **{name: values[name]})
        low, high = np.percentile(_prevalence(runs), [10, 90], axis=1)
        spreads[name] = high - low
        axes.fill_between(runs.times, low, high, alpha=0.25, label="10th to 90th percentile")
        axes.plot(runs.times, _prevalence(runs).mean(axis=1), label="mean")
        axes.set(title=f"{name}, {prior.distribution}", ylim=(0, 50))
        axes.set(xlabel="time (years)", ylabel="prevalence (%)")
        axes.legend(loc="upper left")
    transmission, duration = spreads.values()
    r0_low, r0_high = (
        r0(task.with_params({"transmission": float(value)}), CURRENT)
        for value in np.percentile(values["transmission"], [10, 90])
    )
    ours.results |= {
        "transmission_spread": transmission[-1],
        "duration_spread": duration[-1],
        "duration_matters_more": bool(duration[-1] > transmission[-1]),
        "spreads_widen": all(each.argmax() == len(each) - 1 for each in spreads.values()),
        "r0_low": r0_low,
        "r0_high": r0_high,
        "draws": DRAWS,
    }
