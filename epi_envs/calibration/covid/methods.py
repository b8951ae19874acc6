"""The methods that fit the SIR model to one country's cases and stringency."""

from dataclasses import replace
from typing import Any

from epi_envs.calibration.covid.gdp import gdp_series, read_gdp
from epi_envs.calibration.covid.incidence import fit_incidence
from epi_envs.calibration.covid.outbreak import outbreak_series, read_outbreak
from epi_envs.calibration.covid.stringency import (
    add_gdp,
    add_record,
    fit_curves,
    gdp_curve,
    warn_of_india,
)
from epi_envs.calibration.request import Method, Request
from epi_envs.calibration.results import Calibration
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, option
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import options_for
from epi_envs.tables.series import lacks_clock


def _fit(request: Request, base: Task) -> tuple[Calibration, dict[str, Any]]:
    options, gdp_options = _options(request)
    outbreak = read_outbreak(
        request.data,
        request.country,
        request.start,
        request.end,
        population=request.param.get("population"),
        vaccinations=request.method != "incidence",
        options=options,
    )
    curve = None
    if request.gdp is not None:
        curve = gdp_curve(read_gdp(request.gdp, outbreak.country, gdp_options), outbreak)
    if request.method == "incidence":
        delay, gamma = request.delay or 0, request.param.get("gamma")
        if delay % 1:
            raise InputError(
                f"{option('delay')} must be whole days in this method, but is {delay:g}."
            )
        calibration = fit_incidence(
            outbreak, delay=int(delay), gamma=gamma, reporting=request.reporting
        )
    else:
        calibration = fit_curves(outbreak, "paper" if request.method == "paper" else "joint")
    add_record(calibration, outbreak, base)
    calibration.settings["start_date"] = f"{outbreak.days[0]:%F}"
    if curve:
        add_gdp(calibration, curve)
    warn_of_india(calibration, outbreak, base)
    return calibration, {
        "country": outbreak.country and outbreak.country.name,
        "start": f"{outbreak.days[0]:%F}",
        "end": f"{outbreak.days[-1]:%F}",
    }


def _show(request: Request, base: Task) -> dict[str, Any]:
    options, gdp_options = _options(request)
    series = outbreak_series(request.data, request.country, request.method != "incidence", options)
    if request.gdp is not None:
        gdp = gdp_series(request.gdp, series.country, gdp_options)
        series.readings |= gdp.readings
        series.notes += gdp.notes
    return series.describe(request.window)


def _options(request: Request) -> tuple[TableOptions, TableOptions]:
    """Those for the outbreak's files and for GDP's. A title that GDP's file has is meant for it."""
    options = request.options
    if request.gdp is None:
        return options, options
    own = options_for(request.gdp, options, lacks_clock)
    own = replace(
        own, columns={n: t for n, t in own.columns.items() if n in ("gdp", "date", "country")}
    )
    rest = replace(
        options,
        columns={
            n: title for n, title in options.columns.items() if n != "gdp" or n not in own.columns
        },
        where={title: kept for title, kept in options.where.items() if title not in own.where},
        scale={title: factor for title, factor in options.scale.items() if title not in own.scale},
    )
    # The outbreak's files may have those titles too.
    for data in request.data if own.where else ():
        shared = options_for(data, replace(options, where=own.where), lacks_clock).where
        rest = replace(rest, where={**rest.where, **shared})
    return rest, own


_USES = ("country", "start", "end", "gdp")
METHODS = {
    "incidence": Method(_fit, _show, (*_USES, "reporting", "delay")),
    "paper": Method(_fit, _show, _USES),
    "joint": Method(_fit, _show, _USES),
}
