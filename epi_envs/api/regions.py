"""`covid-regions` for any country."""

from collections.abc import Iterable, Sequence
from typing import Any

from epi_envs.api.calibration import _table_options
from epi_envs.engine.problem import model_warnings
from epi_envs.engine.problem.declaration import Model
from epi_envs.envs.registry import BUILT_IN
from epi_envs.errors import InputError
from epi_envs.models.covid_regions import declared
from epi_envs.tables.regions import RegionFinder, read_regions
from epi_envs.tables.sources import Data, name_of


def regional_model(
    people: Data,
    commuters: Data,
    outbreak: str | int | Sequence[str | int],
    *,
    name: str = "my-regions",
    **reading: Any,
) -> Model:
    """The model of `covid-regions` for your own regions, from two tables.

    Give the result to `evaluate`, `simulate` or `optimal_plan`, or to `register` for `gym.make` and
    `train`. Every number but the people and the commuters is assumed, and `params` changes it.
    A `ModelWarning` tells of each row that was left out, and of anything else that was assumed.

    - `people`: a path or a DataFrame with the columns `region` and `population`.
    - `commuters`: one with `origin`, `destination` and `commuters`, who live in the origin.
    - `outbreak`: the regions in which the epidemic starts.
    - `name`: the model's, for `register`, reports and runs.
    - `**reading`: as in `calibrate`, for both tables. `columns={"region": "Provincia"}` names a
      column, and `missing="zero"` reads an empty count of commuters as none.
    """
    if not isinstance(name, str) or not name or name in BUILT_IN:
        raise InputError(f"name must be text that no built-in model has, not {name!r}.")
    found = read_regions(people, commuters, _table_options(reading))
    several = isinstance(outbreak, Iterable) and not isinstance(outbreak, str)
    given: Any = outbreak if several else [outbreak]
    finder = RegionFinder(found.names)
    struck = dict.fromkeys(found.names[finder.require(str(x), "In outbreak")] for x in given)
    if not struck:
        raise InputError(f"outbreak must name at least one region, such as {found.names[0]!r}.")
    source = " and ".join(dict.fromkeys(map(name_of, (people, commuters))))
    counts = found.people.tolist(), found.commuters.tolist()
    model = declared(name, found.names, *counts, list(struck), source)
    model_warnings.warn(found.notes)
    return model
