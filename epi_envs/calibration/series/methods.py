"""The method `series`, from a request to its result."""

from typing import Any

from epi_envs.calibration.request import Method, Request
from epi_envs.calibration.results import Calibration
from epi_envs.calibration.series.fitting import fit_time_series, fittable
from epi_envs.calibration.series.measures import read_measures
from epi_envs.calibration.series.observations import observations
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, option


def _fit(request: Request, base: Task) -> tuple[Calibration, dict[str, Any]]:
    if not request.fit:
        raise InputError(
            f"Name the parameters of {base.model.name} to fit, with {option('fit')}. Choose from: "
            f"{', '.join(fittable(base)[:40])}, reporting."
        )
    series, measures = read_measures(request, base)
    data = observations(series, measures, base, request.window)
    calibration = fit_time_series(
        base,
        data,
        request.fit,
        levers=request.lever,
        reporting=request.reporting,
        usual=dict(request.usual),
    )
    return calibration, {
        "country": series.country and series.country.name,
        "start": request.start and str(request.start),
        "end": request.end and str(request.end),
        "levers": dict(request.lever),
        "delay_days": request.delay,
    }


def _show(request: Request, base: Task) -> dict[str, Any]:
    return read_measures(request, base)[0].describe(request.window)


_USES = ("country", "start", "end", "fit", "lever", "reporting", "delay")
METHODS = {"series": Method(_fit, _show, _USES)}
