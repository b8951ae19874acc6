"""The report's numbers as CSV files, unrounded."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np

from epi_envs.analysis.evaluation import Evaluation, FrontierPoint
from epi_envs.analysis.metrics import ranked
from epi_envs.analysis.outcomes import human_share, times
from epi_envs.analysis.sensitivity import PERCENTILES, Influence, Swing
from epi_envs.policies.control import Sweep
from epi_envs.policies.rollout import recorded
from epi_envs.report import losers, strata
from epi_envs.report.assumptions import PARAMETER_HEADER, parameter_rows
from epi_envs.report.opening import Gains
from epi_envs.report.simplicity import Rung
from epi_envs.report.tables import csv_bytes

NAMES = (
    "policies", "cost-effectiveness", "episodes", "trajectories", "levers", "parameters",
    "acceptability", "bands", "ranking", "frontier", "shadow-prices", "tornado", "simplicity",
    "charts", "worlds", "strata",
)  # fmt: skip

_Sheet = tuple[list[str], Sequence[Sequence[object]]]


def csv_files(
    evaluation: Evaluation, sweep: Sweep | None, rungs: list[Rung], gains: Gains | None
) -> dict[str, bytes]:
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
    if rungs:
        sheets["simplicity"] = _simplicity(rungs)
    if gains:
        sheets["worlds"] = ["policy", "world", "gain", "gain_low", "gain_high"], [
            [name, world, gain.value, *(gain.interval or (None, None))]
            for name, by_world in gains.items()
            for world, gain in by_world.items()
        ]  # fmt: skip
    if charted := list(strata.chart_rows(evaluation.comparison)):
        sheets["charts"] = (strata.HEADER, charted)
    if evaluation.by_stratum:
        sheets["strata"] = (losers.HEADER, list(losers.rows(evaluation)))
    if evaluation.frontier:
        sheets["frontier"] = _records(FrontierPoint, evaluation.frontier)
    if sweep:
        rows = np.column_stack([sweep.times, sweep.costates]).tolist()
        sheets["shadow-prices"] = (["time", *task.model.compartments], rows)
    return {f"{name}.csv": csv_bytes(*sheet) for name, sheet in sheets.items()}


def _policies(evaluation: Evaluation) -> _Sheet:
    rows = [{"policy": name} | figures for name, figures in evaluation.rows().items()]
    several = evaluation.comparison.episodes > 1
    ends = ("_low", "_high")
    kept = [k for k in rows[0] if several or not k.endswith(ends) or rows[0][k] is not None]
    return kept, [[row[key] for key in kept] for row in rows]


def _simplicity(rungs: list[Rung]) -> _Sheet:
    header = ["policy", "size", "objective", "keeps_limits", "gain", "gain_low", "gain_high"]
    return [*header, "share_of_best", "file"], [
        [
            *(r.name, r.policy.size, r.objective, r.keeps_limits, r.gain),
            *(*(r.gain_interval or (None, None)), r.share_of_best, r.file),
        ]
        for r in rungs
    ]


def _courses(evaluation: Evaluation) -> dict[str, _Sheet]:
    task, model = evaluation.comparison.task, evaluation.comparison.task.model
    clock = times(task)
    sheets: dict[str, tuple[list[str], list[list[object]]]] = {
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
    return {**sheets}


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
        "tornado": _records(Swing, found.tornado),
    }


def _records(kind: type, records: Sequence[FrontierPoint | Influence | Swing]) -> _Sheet:
    return [field.name for field in fields(kind)], [astuple(record) for record in records]
