"""The public data behind the papers, found among the files and folders that a user names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import pandas as pd

from epi_envs.calibration.covid.gdp import GdpSeries, read_gdp
from epi_envs.calibration.covid.outbreak import Outbreak, read_outbreak
from epi_envs.errors import InputError
from epi_envs.tables.countries import identify
from epi_envs.tables.options import TableOptions
from epi_envs.tables.surveys import Survey, read_survey

T = TypeVar("T")

COUNTRY, FIRST_DAY, LAST_DAY = "India", "2021-05-01", "2022-12-31"
MAX_FILES = 100
_TABLES = (".csv", ".tsv", ".xlsx")


@dataclass
class Datasets:
    """`notes` says which file gave what, and what was filled or dropped in it."""

    outbreak: Outbreak | None = None
    gdp: GdpSeries | None = None
    survey: Survey | None = None
    notes: list[str] = field(default_factory=list)


def read_datasets(paths: Sequence[Path], options: TableOptions | None = None) -> Datasets:
    """Each data set is known by its columns. A named file must be of use, and so must a folder.

    Named files that are neither GDP nor a survey are joined into the outbreak. In a folder, the
    outbreak has to be in one file.
    """
    data, rest = Datasets(), []
    for path in (path for path in paths if not path.is_dir()):
        if not _take(data, path, options, named=True):
            rest.append(path)
    if rest:
        try:
            _set_outbreak(data, rest, options)
        except InputError as error:
            raise InputError(
                f"--data takes a serosurvey, {COUNTRY}'s monthly GDP, or its cases, vaccinations, "
                f"stringency and population from {FIRST_DAY} to {LAST_DAY}. "
                f"{', '.join(map(str, rest))} gives none of these. {error} (The paper fixes the "
                f"method, the dates and the source of the population, so those have no flag here.)"
            ) from None
    for folder in filter(Path.is_dir, paths):
        _search(data, folder, options)
    return data


def _search(data: Datasets, folder: Path, options: TableOptions | None) -> None:
    files = [path for path in folder.rglob("*") if path.suffix.lower() in _TABLES]
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} has over {MAX_FILES} tables. Give --data each file instead.")
    for path in sorted(files, key=lambda path: (len(path.parts), path)):
        if not _take(data, path, options, named=False) and data.outbreak is None:
            _attempt(_set_outbreak, data, [path], options)
    if not data.notes:
        raise InputError(
            f"No table in {folder} is one of the papers' data sets. Give --data each file, to "
            f"hear what it lacks."
        )


def _take(data: Datasets, path: Path, options: TableOptions | None, named: bool) -> bool:
    """Keep `path` if it is a survey or GDP, of which there is none yet."""
    if (named or data.survey is None) and (survey := _attempt(read_survey, path, (), options)):
        if data.survey is not None:
            raise InputError(f"--data has two serosurveys, the second in {path}. Keep one.")
        data.survey = survey
        data.notes += [f"The serosurvey is from {path}.", *survey.notes]
        return True
    if (named or data.gdp is None) and (gdp := _attempt(_monthly_gdp, path, options)):
        if data.gdp is not None:
            raise InputError(f"--data has two series of GDP, the second in {path}. Keep one.")
        data.gdp = gdp
        data.notes += [f"GDP is from {path}.", *gdp.notes]
        return True
    return False


def _monthly_gdp(path: Path, options: TableOptions | None) -> GdpSeries | None:
    gdp = read_gdp(path, identify(COUNTRY), options)
    needed = pd.date_range(FIRST_DAY, LAST_DAY, freq="MS")
    return gdp if needed.isin(gdp.values.index).all() else None


def _set_outbreak(data: Datasets, paths: list[Path], options: TableOptions | None) -> None:
    outbreak = read_outbreak(
        paths, COUNTRY, FIRST_DAY, LAST_DAY, vaccinations=True, options=options
    )
    if len(outbreak.days) < len(pd.date_range(FIRST_DAY, LAST_DAY)):
        first, last = outbreak.days[[0, -1]]
        raise InputError(f"It covers only {first:%F} to {last:%F}. Download the whole series.")
    data.outbreak = outbreak
    data.notes += [f"The outbreak is from {', '.join(map(str, paths))}.", *outbreak.notes]


def _attempt(read: Callable[..., T], *arguments: object) -> T | None:
    try:
        return read(*arguments)
    except InputError:
        return None
