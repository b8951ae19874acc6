"""Which method suits a request, and running it from the files to a scenario."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epi_envs.calibration.covid.gdp import read_gdp
from epi_envs.calibration.covid.incidence import fit_incidence
from epi_envs.calibration.covid.outbreak import read_outbreak
from epi_envs.calibration.covid.stringency import (
    add_gdp,
    add_record,
    fit_curves,
    gdp_curve,
    warn_of_india,
)
from epi_envs.calibration.observations import read_observations
from epi_envs.calibration.results import Calibration
from epi_envs.calibration.scenarios import scenario_text
from epi_envs.calibration.time_series import fit_time_series, fittable
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import find
from epi_envs.errors import InputError
from epi_envs.tables.options import TableOptions
from epi_envs.tables.series import fingerprint
from epi_envs.tables.surveys import read_survey

Origin = dict[str, Any]

# The first is the default. Every model also has `series`.
_OWN_METHODS = {
    "sir-stringency": ("incidence", "paper", "joint"),
    "hcv": ("serosurvey",),
    "hcv-two-groups": ("serosurvey",),
}
_WINDOW = ("country", "start", "end")
_USES = {
    "incidence": (*_WINDOW, "gdp", "reporting", "delay"),
    "paper": (*_WINDOW, "gdp"),
    "joint": (*_WINDOW, "gdp"),
    "serosurvey": ("covariate",),
    "series": (*_WINDOW, "fit", "column", "lever", "reporting"),
}


@dataclass(frozen=True)
class Request:
    """Each field is the flag of `epi-envs calibrate` with its name."""

    env: str
    data: Sequence[Path]
    method: str | None = None
    scenario: str | None = None
    param: Mapping[str, float] = field(default_factory=dict)
    country: str | None = None
    start: str | None = None
    end: str | None = None
    gdp: Path | None = None
    reporting: float | None = None
    delay: int = 0
    covariate: Sequence[str] = ()
    fit: Sequence[str] = ()
    column: Mapping[str, str] = field(default_factory=dict)
    lever: Mapping[str, float] = field(default_factory=dict)
    table_options: TableOptions | None = None


def calibrate(request: Request) -> tuple[Calibration, str]:
    """The fit, and the text of its scenario file."""
    entry = find(request.env)
    method = _method(request, entry.task().model.name)
    scenario = request.scenario or ("paper" if method == "paper" else "default")
    base = entry.task(scenario=scenario, params=request.param)
    runs: dict[str, Callable[[Request, Task, str], tuple[Calibration, Origin]]] = {
        "serosurvey": _serosurvey,
        "series": _series,
    }
    calibration, origin = runs.get(method, _country)(request, base, method)
    for name, value in request.param.items():
        written = calibration.params.get(name)
        if method != "series" and written and written.value != value:
            raise InputError(f"--method {method} sets {name} itself. Remove --param {name}.")
    files = [*request.data, *filter(None, [request.gdp])]
    origin = {"data": [fingerprint(path) for path in files], **origin}
    return calibration, scenario_text(calibration, base, origin)


def _method(request: Request, model: str) -> str:
    methods = (*_OWN_METHODS.get(model, ()), "series")
    method = request.method or ("series" if request.fit else methods[0])
    if method not in methods:
        raise InputError(f"{model} has no method {method!r}. Choose from: {', '.join(methods)}.")
    for flag in sorted(set().union(*_USES.values()) - set(_USES[method])):
        if getattr(request, flag):
            raise InputError(f"--{flag} has no use in the method {method}. Remove it.")
    return method


def _country(request: Request, base: Task, method: str) -> tuple[Calibration, Origin]:
    options = request.table_options
    outbreak = read_outbreak(
        request.data,
        request.country,
        request.start,
        request.end,
        population=request.param.get("population"),
        vaccinations=method != "incidence",
        options=options,
    )
    curve = None
    if request.gdp:
        curve = gdp_curve(read_gdp(request.gdp, outbreak.country, options), outbreak)
    if method == "incidence":
        gamma = request.param.get("gamma")
        calibration = fit_incidence(
            outbreak, delay=request.delay, gamma=gamma, reporting=request.reporting
        )
    else:
        calibration = fit_curves(outbreak, "paper" if method == "paper" else "joint")
    add_record(calibration, outbreak, base)
    if curve:
        add_gdp(calibration, curve)
    warn_of_india(calibration, outbreak, base)
    return calibration, {
        "country": outbreak.country and outbreak.country.name,
        "start": f"{outbreak.days[0]:%F}",
        "end": f"{outbreak.days[-1]:%F}",
    }


def _serosurvey(request: Request, base: Task, method: str) -> tuple[Calibration, Origin]:
    from epi_envs.calibration.serosurvey.sharing import (
        fit_serosurvey,  # statsmodels is slow to import
    )

    if len(request.data) > 1:
        raise InputError("A serosurvey is one file. Put its rows together, or give only one.")
    survey = read_survey(request.data[0], request.covariate, request.table_options)
    return fit_serosurvey(base, survey), {}


def _series(request: Request, base: Task, method: str) -> tuple[Calibration, Origin]:
    if not request.fit:
        raise InputError(
            f"Name the parameters of {base.model.name} to fit, with --fit. Choose from: "
            f"{', '.join(fittable(base)[:40])}, reporting."
        )
    window = (request.country, request.start, request.end)
    data = read_observations(request.data, base, request.column, *window, request.table_options)
    calibration = fit_time_series(
        base, data, request.fit, levers=request.lever, reporting=request.reporting
    )
    return calibration, {
        "country": data.country and data.country.name,
        "start": request.start,
        "end": request.end,
        "levers": dict(request.lever),
    }
