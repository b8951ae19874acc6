"""The hepatitis C paper: Figures 2 to 4, its tables' arithmetic, and the Weibull fit."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import find_peaks

from epi_envs.calibration.serosurvey.serology import fit_weibull
from epi_envs.engine.equilibria.reproduction import r0
from epi_envs.engine.equilibria.stability import equilibria
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.papers.claims import Computed, Paper
from epi_envs.papers.datasets import Datasets
from epi_envs.papers.runs import Runs, held, paper_task
from epi_envs.tables.surveys import Survey

SHARING_RATES = np.array([5.0, 10, 15, 20, 25])
NOTHING = [0, 0]
# The paper gives no birth rate. This is that of the scenario `default`.
BIRTHS = 0.05
# The same model in Shkedy's course (Hasselt University, 2019), where carriers clear far sooner.
TEACHING = {"sharing_rate": 15, "b_chronic": 0.05, "delta_2": 0.25, "chronic_share": 0.7}
LABELS = {"S": "susceptible", "A": "acute", "C": "carriers", "R": "recovered"}


def compute(paper: Paper, data: Datasets) -> Computed:
    ours, task = Computed(), paper_task("hcv", steps=2400, step_length=0.05)
    runs = held(task, NOTHING, sharing_rate=SHARING_RATES)
    _arithmetic(ours, paper, task)
    _force_of_infection(ours, task, runs)
    _compartments(ours, runs)
    _waves(ours, task)
    if data.survey is not None:
        _weibull(ours, data.survey)
    return ours


def _force(task: Task, state: list) -> np.ndarray:
    return task.evaluate([task.model.definitions["force"]], state)[0]


def _arithmetic(ours: Computed, paper: Paper, task: Task) -> None:
    N, default = task.population, make_task("hcv")
    ours.results |= {
        "acute_months": 1 / task.values["delta_1"],
        "acute_months_if_yearly": 12 / task.values["delta_1"],
        "force_example": float(_force(task, [0, 0.03 * N, 0.03 * N, 0])),
        "force_example_corrected": float(_force(task, [0, 0.3 * N, 0.03 * N, 0])),
        "table_1_people": np.array(paper.tables["table_1"], float).sum(),
        "table_2_people": np.array(paper.tables["table_2"], float).sum(),
        "acceleration": math.exp(-8.78),
        "ever_infected": 100 * (1 - equilibria(default)[-1].state["S"] / default.population),
        "default_r0": r0(default),
    }


def _force_of_infection(ours: Computed, task: Task, runs: Runs) -> None:
    forces = _force(task.with_params({"sharing_rate": 1}), list(runs.counts.values()))
    forces = forces * SHARING_RATES
    peaks = runs.times[forces.argmax(axis=0)]
    ours.results |= {
        "force_peaks_sooner": bool((np.diff(peaks) < 0).all()),
        "force_persists": bool(peaks.max() < runs.times[-1] and forces[-1].min() > 0.01),
        "slowest_force_peak": peaks.max(),
    }
    (axes,) = ours.draw("force-of-infection", "Figure 2: the force of infection")
    axes.plot(runs.times, forces, label=[f"k = {k:g}" for k in SHARING_RATES])
    axes.set(xlabel="time (years)", ylabel="force of infection (per year)")
    axes.legend(title="needles borrowed a year")


def _compartments(ours: Computed, runs: Runs) -> None:
    usual, doubled = (list(SHARING_RATES).index(k) for k in (10, 20))
    carriers, recovered = runs.percent("C"), runs.percent("R")
    ours.results |= {
        "carrier_peak": carriers[:, usual].max(),
        "carrier_peak_time": runs.times[carriers[:, usual].argmax()],
        "carriers_at_20": carriers[runs.at(20), usual],
        "recovered_pass_carriers": runs.times[(recovered > carriers)[:, usual].argmax()],
        "carrier_peak_doubled": carriers[:, doubled].max(),
        "carrier_peak_time_doubled": runs.times[carriers[:, doubled].argmax()],
        "carriers_at_12": carriers[runs.at(12), doubled],
    }
    panels = ours.draw("compartments", "Figure 3: an outbreak in a closed group", columns=2)
    for axes, run in zip(panels, (usual, doubled), strict=True):
        _draw_shares(axes, runs, run, f"k = {SHARING_RATES[run]:g}")


def _waves(ours: Computed, task: Task) -> None:
    published, teaching = (held(task, NOTHING, mu=BIRTHS, **changes) for changes in ({}, TEACHING))
    any_births = held(task, NOTHING, mu=np.linspace(0.01, 0.2, 20))
    ours.results |= {
        "second_wave": _most_waves(any_births) > 1,
        "teaching_waves": _most_waves(teaching),
    }
    panels = ours.draw("waves", f"Figure 4: with births at {BIRTHS} a year", rows=2, columns=2)
    titles = ("The published rates, k = 10", "Faster clearance (Shkedy 2019), k = 15")
    for i, (runs, title) in enumerate(zip((published, teaching), titles, strict=True)):
        _draw_shares(panels[i], runs, 0, title)
        panels[2 + i].plot(runs.times, runs.percent("A"), color="C1")
        panels[2 + i].set(xlabel="time (years)", ylabel="acutely infected (%)", ylim=(0, 4))


def _most_waves(runs: Runs) -> int:
    """A wave is a rise in acute infections of at least one person in 100,000."""
    return max(len(find_peaks(acute, prominence=1e-3)[0]) for acute in runs.percent("A").T)


def _draw_shares(axes: Axes, runs: Runs, run: int, title: str) -> None:
    for name, label in LABELS.items():
        axes.plot(runs.times, runs.percent(name)[:, run], label=label)
    axes.set(title=title, xlabel="time (years)", ylabel="share of the group (%)", ylim=(0, 100))
    axes.legend(ncols=2, loc="upper right")


def _weibull(ours: Computed, survey: Survey) -> None:
    weibull, constant = fit_weibull(survey), fit_weibull(survey, constant=True)
    ours.results |= {
        "deviance": weibull.deviance,
        "degrees_of_freedom": weibull.degrees_of_freedom,
        "alpha": weibull.alpha,
        "beta": weibull.beta,
        "weibull_is_better": weibull.aic < constant.aic,
    }
    (axes,) = ours.draw("serosurvey", "Section 6: prevalence by duration of injecting")
    year = np.floor(survey.years).astype(int)
    tested = np.bincount(year, survey.tested)
    years, positive = (
        np.bincount(year, each)[tested > 0] / tested[tested > 0]
        for each in (survey.years * survey.tested, survey.positive)
    )
    label = "survey by year (area: people tested)"
    axes.scatter(years, 100 * positive, 3 * tested[tested > 0], "grey", alpha=0.6, label=label)
    times = np.linspace(1e-3, survey.years.max(), 300)
    for name, fit in (("Weibull", weibull), ("constant force", constant)):
        axes.plot(times, 100 * fit.prevalence(times), label=f"{name}, AIC {fit.aic:.1f}")
    axes.set(xlabel="time injecting (years)", ylabel="seropositive (%)")
    axes.legend(loc="lower right")
