"""A scenario's table of joint draws, of which each episode takes one row in place of the priors."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.sections import DrawnColumn, Value
from epi_envs.errors import InputError, unknown

# How many rows a fit or an estimate hands on.
DRAWS = 256


def rounded(values: Iterable[float]) -> list[float]:
    """To as many digits as are worth storing."""
    return [float(f"{value:.7g}") for value in values]


def spelled_draws(model: Model, contents: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`contents` with the values of a table of `draws`, and the centre of each column.

    That is the value under `params` if there is one, and otherwise becomes it: the mean.
    """
    given, params = contents.get("draws"), contents.get("params") or {}
    if isinstance(given, str | Path) or hasattr(given, "loc"):
        from epi_envs.tables import read_columns  # slow to import

        table = folder / given if isinstance(given, str | Path) else given
        given = read_columns(table, [*model.parameters, *model.derived])
    if not (isinstance(given, dict) and isinstance(params, dict)):
        return contents | {"draws": {}} if given is None and "draws" in contents else contents
    columns, means = {}, {}
    for name, column in given.items():
        if name not in model.parameters and name not in model.derived:
            raise unknown("parameter under draws", name, model.parameters)
        parsed = DrawnColumn.parse(column, f"draws: {name}")
        means[name] = {"value": float(np.mean(parsed.values)), "note": "the mean of its draws"}
        centre = Value.parse(params.get(name, means[name]), f"params: {name}").value
        columns[name] = parsed.model_dump() | ({"centre": centre} if parsed.centre is None else {})
    return contents | {"draws": columns, "params": means | params}


def check_draws(model: Model, draws: Mapping[str, DrawnColumn]) -> None:
    lengths = {len(column.values): name for name, column in draws.items()}
    if len(lengths) > 1:
        (few, one), (many, other) = min(lengths.items()), max(lengths.items())
        raise InputError(
            f"draws: {one} has {few} values and {other} has {many}. A draw is a row, so give each "
            f"parameter as many."
        )
    for name, column in draws.items():
        parameter, values = model.parameters[name], np.array(column.values)
        slack = 1e-6 * np.abs(values)  # for `rounded`
        wrong = (values + slack < parameter.low) | (values - slack > parameter.high)
        for row in np.flatnonzero(wrong | (parameter.positive & (values <= 0))):
            raise InputError(
                f"draws: {name} is {values[row]:g} in draw {row + 1}, outside its range of "
                f"{parameter.low:g} to {parameter.high:g}. Correct it, or remove that row."
            )


def drawn_rows(
    model: Model,
    values: Mapping[str, Any],
    draws: Mapping[str, DrawnColumn],
    chances: Any,
    xp: ModuleType = np,
    widening: Any = 1,
) -> dict[str, Any]:
    """The row of `draws` at each of `chances`, which are uniform numbers.

    Like a prior, a column moves with its parameter's value: in proportion, unless it has values
    of both signs.
    """
    rows = {}
    for name, column in draws.items():
        table, centre, parameter = column.array, column.centre, model.parameters[name]
        row = xp.minimum(xp.floor(chances * len(table)), len(table) - 1).astype(int)
        if centre and (table * centre >= 0).all():
            ratio = xp.asarray(table / centre)[row]
            wider = xp.where(ratio > 0, ratio, 1) ** (widening - 1)
            found = xp.asarray(table)[row] * (values[name] / centre) * wider
        else:
            found = values[name] + widening * xp.asarray(table - centre)[row]
        rows[name] = xp.clip(found, parameter.low, parameter.high)
    return rows
