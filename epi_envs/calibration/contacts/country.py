"""A scenario of `covid-ages` with another country's people and contacts."""

import math
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs import __version__
from epi_envs.calibration.contacts.ages import People, check_fit, read_people, written
from epi_envs.calibration.contacts.folders import AGES, SETTINGS, Place
from epi_envs.calibration.contacts.matrices import Matrix, read_matrix
from epi_envs.engine.equilibria import reproduction
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError, option
from epi_envs.tables.ages import age_range
from epi_envs.tables.sources import fingerprint

ENV = "covid-ages"
# Nobody has this many contacts a day on average, so such a matrix holds totals.
_MOST_CONTACTS = 500
# A table that sums to no more holds shares, or has a scale that it does not state.
_FEWEST_PEOPLE = 1000


def country_contents(
    places: Mapping[str, list[Place]], name: str, r0: float | None, params: Mapping[str, Any]
) -> dict[str, Any]:
    """The contents of the scenario file. `params` may hold a `population` to scale the ages to."""
    base, own = make_task(ENV), dict(params)
    r0 = reproduction.r0(base) if r0 is None else _positive("R0", r0)
    (labels,) = base.model.dimensions.values()
    bands = [int(span[0]) for span in map(age_range, labels) if span]
    people = read_people(*places[AGES][0])
    heads = _by_band(people, bands, own.pop("population", None))
    values = {"people": _cited(heads.round().astype(int), f"summed from {people.name}")}
    notes = list(people.notes)
    for setting in SETTINGS:
        matrices = [read_matrix(*place, people, bands) for place in places[setting]]
        merged = np.sum([_merged(matrix, people, bands) for matrix in matrices], axis=0)
        names = " + ".join(matrix.name for matrix in matrices)
        origin = f"{names}, merged into the bands and made reciprocal"
        values[f"contacts_{setting}"] = _cited(merged.round(6), origin)
        notes += [note for matrix in matrices for note in matrix.notes]
        if len(matrices) > 1:
            notes.append(f"The {setting} contacts are {names}.")
        if not all(set(matrix.starts) <= set(people.starts) for matrix in matrices):
            notes.append(
                f"{people.name} has wider groups than the matrices, so each was spread evenly."
            )
    for clash in own.keys() & {*values, "transmission"}:
        raise InputError(f"{clash} follows from the files and R0, so it cannot be set as well.")
    values |= {key: {"value": value, "note": "set by the user"} for key, value in own.items()}

    contents = {
        "env": ENV,
        "extends": "default",
        "description": f"The people and contacts of {name}, at an R0 of {r0:.4g}.",
        "params": values,
    }
    values["transmission"] = {
        "value": _transmission(Task.create(base.model, contents), r0),
        "source": "fitted",
        "note": f"gives an R0 of {r0:.4g}",
    }
    starts = {compartment.start for compartment in base.model.compartments.values()}
    groups = dict.fromkeys(p.group for p in base.model.parameters.values() if p.name not in starts)
    contents["provenance"] = {
        "made_by": f"epi-envs {__version__} country",
        "data": list(dict.fromkeys(fingerprint(place.data) for place in _every(places))),
        "r0": r0,
        "notes": list(dict.fromkeys(notes)),
        "still_as_in_belgium": [group for group in groups if group not in values],
    }
    Task.create(base.model, contents)  # Nothing is written that would not load.
    return contents


def country_name(places: Mapping[str, list[Place]]) -> str:
    """The name of the folder that holds all the files."""
    paths = [Path(x).resolve() for x, _ in _every(places) if isinstance(x, str | os.PathLike)]
    folders = paths[0].parents if paths else []
    shared = (folder for folder in folders if all(path.is_relative_to(folder) for path in paths))
    return next(shared, Path()).name or "another country"


def _every(places: Mapping[str, list[Place]]) -> list[Place]:
    return [place for own in places.values() for place in own]


def _merged(matrix: Matrix, people: People, bands: list[int]) -> np.ndarray:
    check_fit(matrix.starts, bands, matrix.name)
    merged = matrix.merged(people, bands)
    if merged.sum(axis=1).max() > _MOST_CONTACTS:
        raise InputError(
            f"{matrix.name} gives one person {merged.sum(axis=1).max():,.0f} contacts a day. "
            f"Each cell must be contacts a person and day, not a total."
        )
    return merged


def _by_band(people: People, bands: list[int], population: float | None) -> np.ndarray:
    check_fit(people.starts, bands, people.name)
    heads = people.within(bands)
    if population is not None and heads.any():
        heads = heads / heads.sum() * _positive("The population", population)
    elif heads.sum() < _FEWEST_PEOPLE:
        raise InputError(
            f"{people.name} adds up to {heads.sum():g} people. If it holds shares or millions, "
            f"give the number of people with {option('population')}."
        )
    for band in np.array(written(bands))[heads < 1]:
        raise InputError(f"{people.name} has nobody aged {band}. Every band needs people.")
    return heads


def _transmission(task: Task, r0: float) -> float:
    """R0 is in proportion to it."""
    now = reproduction.r0(task)
    if not 0 < now < math.inf:
        raise InputError("With these contacts no transmission gives that R0. Are they all 0?")
    return float(f"{task.values['transmission'] * r0 / now:.8g}")


def _cited(values: np.ndarray, note: str) -> dict[str, Any]:
    return {"value": values.tolist(), "source": "cited", "note": note}


def _positive(what: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a finite number above 0, but is {value!r}.")
    return float(value)
