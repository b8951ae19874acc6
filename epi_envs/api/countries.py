"""`covid-ages` for any country."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epi_envs.api.calibration import _table_options, check_destination
from epi_envs.calibration.contacts.country import country_contents, country_name
from epi_envs.calibration.contacts.folders import locate
from epi_envs.engine.problem.scenario import scenario_yaml
from epi_envs.errors import InputError
from epi_envs.files import write_text
from epi_envs.tables.sources import Data

File = str | os.PathLike[str]


def country_scenario(
    data: File | Sequence[File] = (),
    *,
    tables: "Mapping[str, Data | Sequence[Data]] | None" = None,
    r0: float | None = None,
    population: float | None = None,
    params: Mapping[str, Any] | None = None,
    name: str | None = None,
    out: File | None = None,
    force: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """A scenario of `covid-ages` from contact matrices and ages, as `epi-envs country` makes.

    Pass the result as `scenario=`. Its `provenance` has `notes` on how the tables were read, and
    lists the parameters that are `still_as_in_belgium`.

    - `data`: a folder, a workbook or a list of files, whose names say what they hold.
    - `tables`: a path or a DataFrame for any of `home`, `school`, `work`, `other` and `ages`.
      A list of matrices is added up.
    - `r0`: sets transmission. By default it is Belgium's.
    - `population`: scales the ages to this many people. `params`: sets other parameters.
    - `name`: the country's, for the description.
    - `out`: a YAML file to write the scenario to. Only `force` replaces one.
    - `**reading`: as in `calibrate`. `columns`, `where` and `scale` are for the age table.
    """
    destination = None if out is None else check_destination(Path(out), force)
    paths: Any = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("`data` takes paths. Give DataFrames as `tables={'home': ..., ...}`.")
    named = {
        held: list(map(_with_index, given if isinstance(given, list | tuple) else [given]))
        for held, given in (tables or {}).items()
    }
    places = locate(list(map(Path, paths)), named, _table_options(reading))
    own = {**(params or {}), **({} if population is None else {"population": population})}
    contents = country_contents(places, name or country_name(places), r0, own)
    if destination is not None:
        destination.parent.mkdir(parents=True, exist_ok=True)
        write_text(destination, scenario_yaml(contents))
    return contents


def _with_index(table: Any) -> Any:
    """A DataFrame's index is read only if it has a name."""
    labelled = hasattr(table, "loc") and table.index.inferred_type == "string"
    return table.rename_axis(table.index.name or "age") if labelled else table
