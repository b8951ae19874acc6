"""What a scenario may say briefly: one entry for all strata, and a series by its table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.declaration.series import over_time, points
from epi_envs.engine.problem.joint_draws import spelled_draws
from epi_envs.engine.problem.parameters import expanded
from epi_envs.engine.problem.sections import SeriesValues
from epi_envs.engine.symbolic.expr import TIME, evaluate
from epi_envs.errors import InputError


def spelled_out(model: Model, contents: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`contents` with an entry for each stratum, and with the values of tables in `folder`.

    Whatever has not the expected form is left for the schema to refuse.
    """
    groups = {name: list(names.flat) for name, names in model.groups.items()}
    reports: dict[str, list[str]] = {}
    for report in (
        report for report in (model.reports | model.measures).values() if report.stratum
    ):
        reports.setdefault(report.group, []).append(report.name)
    sections = {
        "params": lambda given: _params(model, given),
        "levers": lambda given: _copied(_each(given, _lever), groups),
        "priors": lambda given: _copied(given, groups),
        "ranges": lambda given: _copied(given, groups),
        "reports": lambda given: _copied(given, reports),
        "policies": lambda given: _each(given, lambda _, levels: _schedules(model, levels)),
        "rules": lambda given: _each(given, lambda _, rows: _rows(model, rows)),
        "priorities": lambda given: _each(given, lambda _, tiers: _tiers(tiers, groups)),
        "series": lambda given: _each(
            _copied(given, groups), lambda name, x: _series(model, name, x, folder)
        ),
    }
    contents = {
        key: sections[key](given) if key in sections and isinstance(given, dict) else given
        for key, given in contents.items()
    }
    priors, series, params = (contents.get(key) or {} for key in ("priors", "series", "params"))
    if isinstance(priors, dict) and "reporting" in priors.keys() - model.parameters.keys():
        contents["reporting_prior"] = priors.pop("reporting")
    if isinstance(series, dict) and isinstance(params, dict):
        courses = {n: x for n, x in series.items() if n in model.parameters and x is not None}
        if courses:
            contents["params"] = _each(courses, lambda n, x: _first_value(model, n, x)) | params
    return spelled_draws(model, contents, folder)


def _first_value(model: Model, name: str, given: Any) -> dict[str, Any]:
    """The value of a parameter whose course is `given`."""
    own = SeriesValues.parse(given, f"series: {name}")
    blank = replace(model.as_series(name), interpolate=bool(own.interpolate))
    series = points(blank, model.time_unit, own.values, own.times, own.every)
    (value,) = evaluate([over_time(series, 0)], {TIME: 0.0})
    return {"value": float(value), "source": own.source, "note": "the start of its course"}


def _each(section: dict[str, Any], change: Any) -> dict[str, Any]:
    return {name: change(name, entry) for name, entry in section.items()}


def _copied(section: dict[str, Any], groups: Mapping[str, list[str]]) -> dict[str, Any]:
    """A group's entry goes to each of its strata, unless that has one of its own."""
    copies = {each: entry for name, entry in section.items() for each in groups.get(name, ())}
    own = {name: entry for name, entry in section.items() if name not in groups}
    both = [n for n in own if isinstance(own[n], dict) and isinstance(copies.get(n), dict)]
    return copies | own | {name: copies[name] | own[name] for name in both}


def _params(model: Model, section: dict[str, Any]) -> dict[str, Any]:
    spread: dict[str, Any] = {}
    for name in (name for name in section if name in model.groups):
        given = section[name]
        entry = given if isinstance(given, dict) and "value" in given else {"value": given}
        values = expanded(model, {name: entry["value"]})
        spread |= {each: entry | {"value": value} for each, value in values.items()}
    return spread | {name: entry for name, entry in section.items() if name not in model.groups}


def _lever(_: str, given: Any) -> Any:
    return {"levels": given} if isinstance(given, list | tuple) or hasattr(given, "ndim") else given


def _schedules(model: Model, levels: Any) -> Any:
    """A list is a level for each step, so strata differ only by a dict of their labels."""
    if not isinstance(levels, dict):
        return levels
    spread: dict[str, Any] = {}
    for name in (name for name in levels if name in model.groups):
        if isinstance(levels[name], dict):
            spread |= _by_label(model, name, levels[name])
        else:
            spread |= dict.fromkeys(model.groups[name].flat, levels[name])
    return spread | {name: given for name, given in levels.items() if name not in model.groups}


def _by_label(model: Model, group: str, given: dict[Any, Any]) -> dict[str, Any]:
    names = {model.parts[name].label: name for name in model.groups[group].flat}
    for label in (label for label in given if str(label) not in names):
        raise InputError(f"{group} has no stratum {label!r}. It has: {'; '.join(names)}.")
    return {names[str(label)]: levels for label, levels in given.items()}


def _rows(model: Model, rows: Any) -> Any:
    if not isinstance(rows, list | tuple):
        return rows
    return [
        row | {"set": _schedules(model, row["set"])}
        if isinstance(row, dict) and "set" in row
        else row
        for row in rows
    ]


def _tiers(tiers: Any, groups: Mapping[str, list[str]]) -> Any:
    if not isinstance(tiers, list | tuple):
        return tiers
    return [groups.get(tier, tier) if isinstance(tier, str) else tier for tier in tiers]


def _series(model: Model, name: str, given: Any, folder: Path) -> Any:
    """A table's values are copied in, so that a stored scenario needs no other file."""
    entry = given if isinstance(given, dict) else {"values": given}
    if entry and all(isinstance(key, int | float) for key in entry):
        return {"times": list(entry), "values": list(entry.values())}
    table: Any = entry.get("values")
    is_path = isinstance(table, str | Path)
    if name not in (*model.time_series, *model.parameters) or not (
        is_path or hasattr(table, "loc")
    ):
        return given
    rest = {key: value for key, value in entry.items() if key not in ("times", "every", "column")}
    read = points(
        replace(model.as_series(name), repeat=None), model.time_unit,
        folder / table if is_path else table, entry.get("times"), entry.get("every"),
        entry.get("column"),
    )  # fmt: skip
    return rest | {"times": read.times, "values": read.values}
