"""The method that fits the hepatitis C models to a serosurvey."""

from typing import Any

from epi_envs.calibration.request import Method, Request
from epi_envs.calibration.results import Calibration
from epi_envs.calibration.serosurvey.sharing import fit_serosurvey
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError
from epi_envs.tables.sources import name_of
from epi_envs.tables.surveys import Survey, read_survey


def _read(request: Request) -> Survey:
    if len(request.data) > 1:
        raise InputError("A serosurvey is one file. Put its rows together, or give only one.")
    return read_survey(request.data[0], request.covariate, request.options)


def _fit(request: Request, base: Task) -> tuple[Calibration, dict[str, Any]]:
    return fit_serosurvey(base, _read(request)), {}


def _show(request: Request, base: Task) -> dict[str, Any]:
    survey = _read(request)
    columns = {
        "duration_years": survey.years,
        "seropositive": survey.positive,
        "tested": survey.tested,
    }
    records = [
        {
            "name": name,
            "file": name_of(request.data[0]),
            "column": title,
            "kind": "levels" if values is survey.years else "counts",
            "values": len(values),
            "lowest": float(values.min()),
            "highest": float(values.max()),
            "total": None if values is survey.years else float(values.sum()),
        }
        for (name, values), title in zip(columns.items(), (*survey.titles, "rows"), strict=False)
    ]
    return {"series": records, "notes": survey.notes}


METHODS = {"serosurvey": Method(_fit, _show, ("covariate",))}
