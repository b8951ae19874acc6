"""Which method suits a request, and running it from the files to a scenario."""

from dataclasses import fields
from importlib import import_module
from typing import Any

from epi_envs.calibration.request import Method, Request
from epi_envs.calibration.results import Calibration
from epi_envs.calibration.scenarios import scenario_contents
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, option
from epi_envs.tables.sources import fingerprint

# Each module has `METHODS`, and is imported when it is asked for: some bring slow libraries.
_MODULES = {
    **dict.fromkeys(("incidence", "paper", "joint"), "covid.methods"),
    "serosurvey": "serosurvey.methods",
    "series": "series.methods",
}
# The first is the default. Every model also has `series`.
_OWN_METHODS = {
    "sir-stringency": ("incidence", "paper", "joint"),
    "hcv": ("serosurvey",),
    "hcv-two-groups": ("serosurvey",),
}
_COMMON = ("data", "method", "param", "options", "usual")
_KEYWORDS = {"covariate": "covariates", "lever": "levers"}


def choose_method(model: str, method: str | None, fits_names: bool) -> str:
    methods = (*_OWN_METHODS.get(model, ()), "series")
    method = method or ("series" if fits_names else methods[0])
    if method not in methods:
        raise InputError(f"{model} has no method {method!r}. Choose from: {', '.join(methods)}.")
    return method


def fit(request: Request, base: Task) -> tuple[Calibration, dict[str, Any]]:
    """The fit, and the contents of its scenario."""
    calibration, origin = _method(request).fit(request, base)
    for name, value in request.param.items():
        written = calibration.params.get(name)
        if request.method != "series" and written and written.value != value:
            raise InputError(
                f"{option('method', request.method)} sets {name} itself. Remove it from "
                f"{option('params')}."
            )
    files = [*request.data, *([] if request.gdp is None else [request.gdp])]
    origin = {"data": [fingerprint(data) for data in files], **origin}
    return calibration, scenario_contents(calibration, base, origin)


def show(request: Request, base: Task) -> dict[str, Any]:
    """What the method reads from the data: `series`, a record for each, and `notes`."""
    return {"method": request.method} | _method(request).show(request, base)


def _method(request: Request) -> Method:
    method = import_module(f"{__package__}.{_MODULES[request.method]}").METHODS[request.method]
    for each in fields(request):
        value = getattr(request, each.name)
        given = bool(value) if each.name != "gdp" else value is not None
        if given and each.name not in (*_COMMON, *method.uses):
            given_as = option(_KEYWORDS.get(each.name, each.name))
            raise InputError(f"{given_as} has no use in the method {request.method}. Remove it.")
    return method
