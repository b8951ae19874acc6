"""The SIR model fitted to reported new cases."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epi_envs.calibration.covid.outbreak import Outbreak
from epi_envs.calibration.covid.reports import weekly_counts
from epi_envs.calibration.forward_model import Array, ForwardModel
from epi_envs.calibration.likelihood import POOR_FIT, Estimate, Unknown, fit_counts, intervals
from epi_envs.calibration.results import Calibration, Panel, fitted
from epi_envs.engine.problem.scenario import Value
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError, option

MIN_WEEKS = 6
MAX_HELD_OUT = 4
PLAUSIBLE_DAYS = (3, 21)
# Assumed priors, with 95% ranges for R0 of 0.9 to 6.7, and of 4 to 13 infectious days.
_R0 = Unknown("R0", 2.5, 0.5)
_GAMMA = Unknown("gamma", 1 / 7, 0.3)
_EFFECT = Unknown("lockdown_effect", 0.5, 1.5, high=1)  # the fall in transmission at 100


@dataclass(frozen=True)
class _Weeks:
    """Counts of cases that were infected between the days `first` and `last` of the window."""

    first: NDArray[np.int64]
    last: NDArray[np.int64]
    counts: Array

    def __getitem__(self, part: slice) -> "_Weeks":
        return _Weeks(self.first[part], self.last[part], self.counts[part])

    def weekly(self, counts: Array) -> Array:
        """Counts [..., span] as rates a week, since some spans are longer."""
        return counts * 7 / (self.last - self.first)


class _Model:
    """From the unknowns of the fit to the simulator's parameters, and on to expected reports."""

    def __init__(self, outbreak: Outbreak, delay: int, held: Mapping[str, float]):
        self.population, self.held = outbreak.population, held
        before = outbreak.total_cases[: outbreak.days[0] + pd.Timedelta(days=delay)]
        self.cases_before = float(before.iloc[-1]) if len(before) else 0.0
        levels = outbreak.stringency.to_numpy()[:-1, None]
        self._forward = ForwardModel(make_task("sir-stringency"), levels, 1)
        self._by_chance = ForwardModel(self._forward.task, levels, 1, stochastic=True)

    def fit(self, weeks: _Weeks) -> Estimate:
        infectious = max(weeks.weekly(weeks.counts)[0], 1)
        # Nobody is infected twice, so at least this share of infections was reported.
        least = min((self.cases_before + weeks.counts.sum()) / self.population, 0.9)
        unknowns = [
            _R0,
            _GAMMA,
            _EFFECT,
            Unknown("reporting", least + 0.15 * (1 - least), 1.5, low=least, high=1),
            Unknown("initial_I", infectious, 1.5),  # as reported cases, until `quantities`
        ]
        free = [unknown for unknown in unknowns if unknown.name not in self.held]
        return fit_counts(lambda values: self.expected(values, weeks), weeks.counts, free)

    def quantities(self, values: Mapping[str, Array]) -> dict[str, Array]:
        given = {name: np.full_like(values["R0"], v) for name, v in self.held.items()} | {**values}
        beta, reporting = given["R0"] * given["gamma"], given["reporting"]
        infectious = np.minimum(given["initial_I"] / reporting, 0.5 * self.population)
        removed = np.clip(
            self.cases_before / reporting - infectious, 0, 0.999 * self.population - infectious
        )
        return {
            "beta": beta,
            "gamma": given["gamma"],
            "stringency_weight": -beta * given["lockdown_effect"] / 100,
            "initial_S": self.population - infectious - removed,
            "initial_I": infectious,
            "initial_R": removed,
            "reporting": reporting,
            "R0": given["R0"],
            "lockdown_effect": given["lockdown_effect"],
        }

    def parameters(self, values: Mapping[str, Array]) -> dict[str, Array]:
        declared = self._forward.task.model.parameters
        return {name: v for name, v in self.quantities(values).items() if name in declared}

    def expected(self, values: Mapping[str, Array], weeks: _Weeks, chance: bool = False) -> Array:
        so_far = (self._by_chance if chance else self._forward).run(self.parameters(values))[..., 0]
        return (so_far[weeks.last] - so_far[weeks.first]) * self.quantities(values)["reporting"]


def fit_incidence(
    outbreak: Outbreak,
    *,
    delay: int = 0,
    gamma: float | None = None,
    reporting: float | None = None,
) -> Calibration:
    """Cases are reported `delay` days after infection. A given `gamma` or `reporting` is held."""
    held = {n: v for n, v in (("gamma", gamma), ("reporting", reporting)) if v is not None}
    weeks, dates, notes = _weeks(outbreak, delay)
    model = _Model(outbreak, delay, held)
    if reporting and model.cases_before + weeks.counts.sum() > reporting * outbreak.population:
        raise InputError(
            f"With {option('reporting', reporting)}, the cases stand for more infections than "
            "there are people. Raise it, or leave it out."
        )
    estimate = model.fit(weeks).with_chance(lambda values: model.expected(values, weeks, True))
    best = {name: float(v[0]) for name, v in model.quantities(estimate.mode).items()}
    draws = estimate.draws()
    shown = [name for name in best if name not in (*held, "initial_S", "initial_R")]
    ranges = intervals({name: model.quantities(draws)[name] for name in shown})

    tail = min(MAX_HELD_OUT, len(dates) // 5)
    forecast = model.expected(model.fit(weeks[:-tail]).mode, weeks[-tail:])[:, 0]
    forecast, rates = weeks[-tail:].weekly(forecast), weeks.weekly(weeks.counts)
    naive = np.full(tail, rates[-tail - 1])
    errors = {
        "model_mae": float(np.abs(forecast - rates[-tail:]).mean()),
        "naive_mae": float(np.abs(naive - rates[-tail:]).mean()),
    }
    panel = Panel(
        "Reported cases",
        "",
        "cases a week",
        dates,
        rates,
        dates,
        {"fit": weeks.weekly(estimate.expected)},
        band=tuple(weeks.weekly(estimate.predictive_band())),
        dashed={
            f"forecast without the last {tail} week(s)": (dates[-tail:], forecast),
            "naive forecast": (dates[-tail:], naive),
        },
    )
    params = {name: fitted(best[name], "fit to new cases") for name in model.parameters(draws)}
    if gamma is not None:
        params["gamma"] = Value(value=gamma, note="held during the fit")
    return estimate.calibration(
        {"weeks": len(dates), "report_delay_days": delay, "held_out": {"weeks": tail, **errors}},
        _doubts(estimate, 1 / best["gamma"], errors, np.ptp(outbreak.stringency)),
        method="incidence",
        procedure="Weekly reported cases by a negative binomial likelihood, with a reporting "
        "fraction and weak priors.",
        estimates={name: best[name] for name in best if name in shown or name in held},
        params=params, panels=[panel], intervals=ranges, notes=notes, draws=model.parameters(draws),
        settings={"surveillance": {"reporting": best["reporting"]}},
    )  # fmt: skip


def _weeks(outbreak: Outbreak, delay: int) -> tuple[_Weeks, pd.Series, list[str]]:
    origin = outbreak.days[0] + pd.Timedelta(days=delay)
    table, notes = weekly_counts(outbreak.increments[outbreak.increments["start"] >= origin])
    if len(table) < MIN_WEEKS or not table["count"].any():
        raise InputError(
            f"From {origin:%F} to {outbreak.days[-1]:%F} there are {len(table)} whole week(s) of "
            f"reports, with {table['count'].sum():,.0f} cases. The fit needs {MIN_WEEKS} weeks "
            f"with some cases: widen {option('start')} and {option('end')}. "
            f"{' '.join(notes)}".strip()
        )
    first, last = ((table[end] - origin).dt.days.to_numpy() for end in ("start", "end"))
    return _Weeks(first, last, table["count"].to_numpy(float)), table["end"], notes


def _doubts(
    estimate: Estimate, days: float, errors: Mapping[str, float], stringency_range: float
) -> list[str]:
    doubts = []
    if estimate.relative_error > POOR_FIT:
        doubts.append(
            "The model has one wave, with no variants, vaccines or reinfection. Choose "
            f"{option('start')} and {option('end')} around a single wave."
        )
    if errors["model_mae"] > errors["naive_mae"]:
        doubts.append("On the held-out weeks the model does worse than repeating the last week.")
    if not PLAUSIBLE_DAYS[0] <= days <= PLAUSIBLE_DAYS[1]:
        doubts.append(
            f"An infectious period of {days:.3g} days is implausible for COVID-19. To hold it at a "
            f"week, add {option('params', {'gamma': 0.143})}."
        )
    if stringency_range < 10:
        doubts.append(
            f"Stringency varies by only {stringency_range:.3g} points, so the data say little "
            "about stringency_weight."
        )
    return doubts
