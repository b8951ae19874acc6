"""The report's numbers as CSV files, unrounded."""

from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from epi_envs.analysis.evaluation import Evaluation, FrontierPoint
from epi_envs.analysis.outcomes import human_share, recorded, times
from epi_envs.analysis.sensitivity import PERCENTILES, Influence
from epi_envs.analysis.standings import ranked
from epi_envs.policies.control import Sweep
from epi_envs.report.assumptions import PARAMETER_HEADER, parameter_rows
from epi_envs.report.tables import csv_bytes

NAMES = (
    "policies", "cost-effectiveness", "episodes", "trajectories", "levers", "parameters",
    "acceptability", "bands", "ranking", "frontier", "shadow-prices",
)  # fmt: skip

_Sheet = tuple[list[str], list[Any]]


def csv_files(evaluation: Evaluation, sweep: Sweep | None) -> dict[str, bytes]:
    task = evaluation.comparison.task
    economics = [
        [r.strategy, r.cost, r.effect, r.status, r.icer] for r in ranked(evaluation.comparison)
    ]
    sheets: dict[str, _Sheet] = {
        "policies": _policies(evaluation),
        "cost-effectiveness": (["strategy", "cost", "effect", "status", "icer"], economics),
        "parameters": (PARAMETER_HEADER, parameter_rows(task)),
        **_courses(evaluation),
        **_sensitivity(evaluation),
    }
    if evaluation.frontier:
        sheets["frontier"] = _records(FrontierPoint, evaluation.frontier)
    if sweep:
        rows = np.column_stack([sweep.times, sweep.costates]).tolist()
        sheets["shadow-prices"] = (["time", *task.model.compartments], rows)
    return {f"{name}.csv": csv_bytes(*sheet) for name, sheet in sheets.items()}


def _policies(evaluation: Evaluation) -> _Sheet:
    def flat(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
        if prefix.endswith("interval"):
            stem = prefix.removesuffix("interval")
            if evaluation.comparison.episodes > 1:
                yield from zip((f"{stem}low", f"{stem}high"), value or (None, None), strict=True)
        elif isinstance(value, dict):
            for key, inner in value.items():
                yield from flat(f"{prefix}_{key}".lstrip("_"), inner)
        else:
            yield prefix, value

    policies = evaluation.as_json()["policies"]
    rows = [dict(flat("", {"policy": name} | figures)) for name, figures in policies.items()]
    return list(rows[0]), [list(row.values()) for row in rows]


def _courses(evaluation: Evaluation) -> dict[str, _Sheet]:
    task, model = evaluation.comparison.task, evaluation.comparison.task.model
    clock = times(task)
    sheets: dict[str, _Sheet] = {
        "episodes": (["policy", "episode", "objective", "net_cost", "cost", "health_loss"], []),
        "trajectories": (["policy", "time", "prevalence", *model.compartments], []),
        "levers": (["policy", "step", "time", *model.levers], []),
    }
    for name, played in evaluation.comparison.played.items():
        path = recorded(played)
        prevalence = human_share(task, path.states, "infected").mean(axis=1)
        totals = [played.objective, played.totals["net_cost"], played.money, played.health_loss]
        for sheet, counted, columns in (
            ("episodes", True, totals),
            ("trajectories", False, [clock, prevalence, path.states.mean(axis=1)]),
            ("levers", True, [clock[:-1], path.levels.mean(axis=1)]),
        ):
            rows = enumerate(np.column_stack(columns).tolist())
            sheets[sheet][1].extend([name, *[i] * counted, *row] for i, row in rows)
    return sheets


def _sensitivity(evaluation: Evaluation) -> dict[str, _Sheet]:
    found = evaluation.sensitivity
    if found is None:
        return {}
    curves = [
        [w, found.evpi(w), *found.acceptability(w).tolist()] for w in evaluation.wtps.tolist()
    ]
    bands = [
        [name, *row]
        for name, band in zip(found.names, found.bands, strict=True)
        for row in np.column_stack([found.times, band.T]).tolist()
    ]
    return {
        "acceptability": (["wtp", "evpi", *found.names], curves),
        "bands": (["policy", "time", *(f"prevalence_p{p}" for p in PERCENTILES)], bands),
        "ranking": _records(Influence, evaluation.influences),
    }


def _records(kind: type, records: list[Any]) -> _Sheet:
    return [field.name for field in fields(kind)], [astuple(record) for record in records]
