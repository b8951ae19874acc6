"""The SIR paper: its fits to India's data, its quartic for GDP, and its account of an epidemic."""

import numpy as np
from matplotlib.dates import DateFormatter, YearLocator

from epi_envs.calibration.covid.curves import RATES, Curves
from epi_envs.calibration.covid.gdp import GdpSeries, fit_gdp_curve
from epi_envs.calibration.covid.outbreak import Outbreak
from epi_envs.engine.equilibria.reproduction import r0
from epi_envs.engine.problem.task import Task
from epi_envs.papers.claims import Computed, Paper
from epi_envs.papers.datasets import Datasets
from epi_envs.papers.runs import held, paper_task
from epi_envs.policies.baselines import best_fixed

MEANINGS = {"S": "S: everyone else", "I": "I: cumulative cases", "R": "R: fully vaccinated"}


def compute(paper: Paper, data: Datasets) -> Computed:
    ours, task = Computed(), paper_task("sir-stringency", observe_past_actions=False)
    _epidemic(ours, task)
    if data.outbreak is not None:
        _fits(ours, task, data.outbreak)
        _recorded_stringency(ours, data.outbreak.stringency.to_numpy())
        if data.gdp is not None:
            _quartic(ours, task, data.outbreak, data.gdp)
    return ours


def _gdp(task: Task, stringency: np.ndarray) -> np.ndarray:
    gdp = task.equations.bind([task.model.definitions["GDP"]])
    return task.evaluate(gdp, levers=[stringency])[0]


def _epidemic(ours: Computed, task: Task) -> None:
    current = task.levers[0].initial
    ten_years = paper_task("sir-stringency", observe_past_actions=False, steps=3650)
    runs = held(ten_years, [[current], [0.0], [100.0]])
    infected = runs.counts["I"]
    peak = infected[:, 0].argmax()
    ours.results |= {
        "r0": r0(task),
        "lockdown_cut": 100 * (1 - r0(task, [100]) / r0(task)),
        "best_stringency": best_fixed(task).targets[0],
        "gdp_open": float(_gdp(task, np.array(0))),
        "gdp_shut": float(_gdp(task, np.array(100))),
        "peak": infected[peak, 0] / 1e6,
        "peak_day": runs.times[peak],
        "peak_r_eff": r0(task, [current]) * runs.percent("S")[peak, 0] / 100,
        "final_susceptible": runs.percent("S")[-1, 0],
    }
    (axes,) = ours.draw("epidemic", "With the published rates, lockdown changes almost nothing")
    days = slice(task.steps + 1)
    for name in runs.counts:
        axes.plot(runs.times[days], runs.counts[name][days, 1] / 1e6, label=f"{name}, stringency 0")
    shut = [counts[days, 2] / 1e6 for counts in runs.counts.values()]
    axes.plot(runs.times[days], np.transpose(shut), "k:", label=["stringency 100", "_", "_"])
    axes.set(xlabel="time (days from 1 May 2021)", ylabel="people (millions)")
    axes.legend()


def _fits(ours: Computed, task: Task, outbreak: Outbreak) -> None:
    curves = Curves(outbreak)
    in_turn, joint = curves.fit("paper"), curves.fit("joint")
    assert in_turn.loss_before_weight is not None
    observed = curves.observed
    ours.results |= {
        "beta": in_turn.params["beta"],
        "gamma": in_turn.params["gamma"],
        "loss": in_turn.loss_before_weight,
        "weight": in_turn.params["stringency_weight"],
        "loss_with_weight": curves.loss({name: task.values[name] for name in RATES}),
        "loss_restarted": _restarted_loss(task, outbreak, observed.to_numpy()),
        "joint_loss": joint.loss,
        "joint_beta": joint.params["beta"],
        "joint_gamma": joint.params["gamma"],
        "joint_weight": joint.params["stringency_weight"],
        "joint_infections": np.ptp(joint.fitted["S"]) / 1e6,
        "new_cases": np.ptp(observed["I"]) / 1e6,
        "vaccinated": observed["R"].iloc[-1] / 1e6,
    }
    panels = ours.draw("fits", "The fits to India's data", columns=3)
    for axes, (name, meaning) in zip(panels, MEANINGS.items(), strict=True):
        axes.plot(observed[name] / 1e6, "k", label="data")
        axes.plot(in_turn.fitted[name] / 1e6, label="the paper's method")
        axes.plot(joint.fitted[name] / 1e6, label="all three rates together")
        axes.set(title=meaning, xlabel="date", ylabel="people (millions)")
        axes.xaxis.set_major_locator(YearLocator())
        axes.xaxis.set_major_formatter(DateFormatter("%b %Y"))
    panels[0].figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _restarted_loss(task: Task, outbreak: Outbreak, observed: np.ndarray) -> float:
    """Each day's state comes from a run of its own, with that day's stringency from day 0."""
    start = dict(zip(("initial_S", "initial_I", "initial_R"), map(float, observed[0]), strict=True))
    runs = held(task.with_params(start), outbreak.stringency.to_numpy()[:, None])
    fitted = np.transpose([np.diagonal(counts) for counts in runs.counts.values()])
    return float(np.abs(fitted - observed).mean(axis=0).sum())


def _recorded_stringency(ours: Computed, stringency: np.ndarray) -> None:
    moves = np.abs(np.diff(stringency))
    ours.results |= {
        "lowest_stringency": stringency.min(),
        "highest_stringency": stringency.max(),
        "largest_move": moves.max(),
        "smallest_move": moves.min(),
        "mean_move": moves.mean(),
    }


def _quartic(ours: Computed, task: Task, outbreak: Outbreak, gdp: GdpSeries) -> None:
    curve = fit_gdp_curve(gdp, outbreak.stringency, first_day=True)
    ours.results |= {f"gdp_{k}": value for k, value in enumerate(curve.coefficients)}
    ours.results["gdp_falls"] = curve.pearson_r < 0
    (axes,) = ours.draw("gdp", f"India's GDP against stringency, r = {curve.pearson_r:.2f}")
    levels = np.linspace(0, 100, 201)
    axes.axvspan(*curve.holds, color="0.92", label="range of the data")
    axes.plot(levels, curve(levels), label="our quartic")
    axes.plot(levels, _gdp(task, levels), "--", label="the paper's (18)")
    axes.plot(curve.stringency, curve.gdp, "ko", markersize=4, label="first day of each month")
    axes.set(xlabel="stringency (index)", ylabel="GDP (trend = 100)")
    axes.legend()
