"""A country's scenario for the SIR model: its rates, its recorded stringency and its GDP."""

from dataclasses import replace
from typing import Literal

import numpy as np

from epi_envs.calibration.covid.curves import Curves
from epi_envs.calibration.covid.gdp import GdpCurve, GdpSeries, fit_gdp_curve
from epi_envs.calibration.covid.outbreak import Outbreak
from epi_envs.calibration.results import Calibration, Panel, fitted
from epi_envs.engine.problem.scenario import Value
from epi_envs.engine.problem.task import Task
from epi_envs.errors import option

_PROCEDURES = {
    "paper": "Jain and Uddin's curve fit: beta and gamma by Nelder-Mead, then the weight alone.",
    "joint": "Jain and Uddin's loss, with all three rates together by differential evolution.",
}
_CURVES = {"S": "S: everyone else", "I": "I: cumulative cases", "R": "R: fully vaccinated"}
_FEW_PERIODS = 8
_INDIAN_PRICES = ("gdp_per_head", "wtp", "fatality")


def fit_curves(outbreak: Outbreak, method: Literal["paper", "joint"]) -> Calibration:
    fit = Curves(outbreak).fit(method)
    params = {name: fitted(value, f"{method} curve fit") for name, value in fit.params.items()}
    for name, count in fit.observed.iloc[0].items():
        params[f"initial_{name}"] = fitted(count, f"the data on {outbreak.days[0]:%F}")
    days = outbreak.days
    panels = [
        Panel(title, "", "people", days, fit.observed[name], days, {"fit": fit.fitted[name]})
        for name, title in _CURVES.items()
    ]
    before = fit.loss_before_weight
    return Calibration(
        method,
        _PROCEDURES[method],
        fit.params,
        fit.loss,
        "mean absolute errors of S, I and R, summed",
        params,
        panels,
        statistics={} if before is None else {"loss_before_weight": before},
        warnings=[
            "This method takes I as cumulative cases and R as people fully vaccinated, so its "
            f"rates are not clinical ones. {option('method', 'incidence')} fits new cases."
        ],
    )


def add_record(calibration: Calibration, outbreak: Outbreak, base: Task) -> None:
    """Make the window the horizon, and what the country did a policy named `recorded`."""
    length, stringency = base.scenario.step_length, outbreak.stringency.to_numpy()
    days = len(stringency) - 1
    steps = max(1, int(days / length + 1e-9))
    if (rest := days - steps * length) >= 1:
        calibration.notes.append(
            f"The scenario has {steps} steps of {length:g} days, without the last {rest:g} day(s)."
        )
    recorded = stringency[(np.arange(steps) * length).astype(int)].tolist()
    calibration.settings |= {
        "steps": steps,
        "levers": {"stringency": {"start": recorded[0]}},
        "policies": {
            "current-practice": {"stringency": recorded[0]},
            "recorded": {"stringency": recorded},
        },
    }
    rates = calibration.estimates
    if 100 * rates["stringency_weight"] > -0.02 * rates["beta"]:
        calibration.warnings.append(
            "In this fit full lockdown lowers transmission by less than 2%, or raises it, so the "
            "best policy is likely to be no restrictions."
        )
    calibration.notes += outbreak.notes


def gdp_curve(gdp: GdpSeries, outbreak: Outbreak) -> GdpCurve:
    """The curve over the window or, if that holds too few periods, over the whole record."""
    stringency, days = outbreak.stringency, outbreak.days
    inside = len(gdp.values.loc[days[0] : days[-1]])
    whole = outbreak.all_stringency
    if inside < _FEW_PERIODS and len(gdp.values.loc[whole.index[0] : whole.index[-1]]) > inside:
        stringency = whole.asfreq("D", method="ffill")
        note = (
            f"The window has only {inside} value(s) of GDP, so the curve uses stringency from "
            f"{whole.index[0]:%F} to {whole.index[-1]:%F}."
        )
        gdp = replace(gdp, notes=[*gdp.notes, note])
    return fit_gdp_curve(gdp, stringency, first_day=gdp.months == 1)


def add_gdp(calibration: Calibration, curve: GdpCurve) -> None:
    """Price stringency by `curve`, unless that would make a lockdown free or profitable."""
    low, high = curve.holds
    calibration.statistics["gdp"] = {
        "coefficients": curve.coefficients.tolist(),
        "pearson_r": curve.pearson_r,
        "p_value": curve.p_value,
        "points": len(curve.gdp),
        "stringency_range": [low, high],
        "used": curve.prices_stringency,
    }
    grid = np.linspace(low, high, 100)
    beyond = np.linspace(high, 100, 30)
    calibration.panels.append(
        Panel(
            f"GDP against stringency (Pearson r = {curve.pearson_r:.2f})",
            "stringency",
            "GDP (trend = 100)",
            curve.stringency,
            curve.gdp,
            grid,
            {f"fit, which holds from {low:.4g} to {high:.4g}": curve(grid)},
            dashed={"extrapolated": (beyond, curve(beyond))} if high < 100 else {},
        )
    )
    calibration.notes += curve.notes
    if not curve.prices_stringency:
        calibration.warnings.append(
            f"The GDP curve was left out of the scenario: it must fall with stringency and stay "
            f"above 0 up to 100, and in these data it does not (r = {curve.pearson_r:.2f}). Try "
            "a window that includes a lockdown."
        )
        return
    if curve.p_value > 0.05:
        calibration.warnings.append(
            f"GDP's correlation with stringency may be chance (p = {curve.p_value:.2f})."
        )
    calibration.notes.append(f"Stringency up to {low:.4g}, the lowest with GDP, is taken as free.")
    note = f"fit to GDP at stringency {low:.4g} to {high:.4g}"
    calibration.params |= {f"gdp_{k}": fitted(c, note) for k, c in enumerate(curve.coefficients)}
    calibration.params |= {
        "free_stringency": fitted(low, "the lowest stringency in the GDP data"),
        "hold_gdp": Value(value=1, note="the curve has no data below free_stringency"),
    }


def warn_of_india(calibration: Calibration, outbreak: Outbreak, base: Task) -> None:
    """Say which of India's values another place's scenario still has."""
    if outbreak.country and outbreak.country.code == "IND":
        return

    def is_indian(name: str) -> bool:
        declared = base.model.parameters[name].value
        return name not in calibration.params and base.values[name] == declared

    if is_indian("gdp_1"):
        calibration.warnings.append(
            "The scenario still carries India's GDP curve. Fit this country's with "
            f"{option('gdp', 'FILE')}."
        )
    if prices := [f"{n} = {base.values[n]:g}" for n in _INDIAN_PRICES if is_indian(n)]:
        calibration.warnings.append(
            f"The scenario still carries India's prices and risks ({', '.join(prices)}). Set each "
            f"with {option('params', {'NAME': ...})}."
        )
