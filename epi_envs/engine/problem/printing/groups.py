"""Tables of quantities, with one row for all the strata of each."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration import FEW_STRATA, Model

_MOST_VALUES = 25


def grouped(
    model: Model, entries: Mapping[str, dict[str, Any]], brief: bool = False
) -> dict[str, dict[str, Any]]:
    """`entries` by name, with one for all the strata of a quantity if only their values differ.

    Each `value` becomes text. If `brief`, only many strata are joined, with values as a range.
    """
    groups: dict[str, dict[str, dict[str, Any]]] = {}
    for name, entry in entries.items():
        groups.setdefault(model.parts[name].group if name in model.parts else name, {})[name] = (
            entry
        )
    found = {}
    for group, members in groups.items():
        (name, first), *_ = members.items()
        blank = {"value": None, "description": None}
        joins = name in model.parts and (not brief or max(model.groups[group].shape) > FEW_STRATA)
        if joins and all(x | blank == first | blank for x in members.values()):
            part = model.parts[name]
            axes = ",".join(dimension for dimension, _ in part.stratum)
            about = first["description"].replace(f" ({part.label})", "").replace(name, group)
            values = [x.get("value", 0) for x in members.values()]
            text = _values(np.reshape(values, model.groups[group].shape), brief)
            found[f"{group}[{axes}]"] = first | {"description": about, "value": text}
        else:
            for name, entry in members.items():
                found[name] = entry | {"value": _values(np.array(entry.get("value", 0)))}
    return found


def named_together(model: Model, names: Iterable[str]) -> list[str]:
    """`names`, with one for all the strata of a quantity that has many, if none is left out."""
    given = dict.fromkeys(names)
    whole = {
        name: f"{group} in any one {' and '.join(x.name for x in model.group_dimensions[group])}"
        for group, members in model.groups.items()
        if members.size > FEW_STRATA and all(name in given for name in members.flat)
        for name in members.flat
    }
    return list(dict.fromkeys(whole.get(name, name) for name in given))


def _values(values: np.ndarray, brief: bool = False) -> str:
    """A matrix goes row by row."""
    if values.min() == values.max():
        return f"{values.flat[0]:,.10g}"
    if brief or values.size > _MOST_VALUES:
        low, high = (
            f"{x:,.{'0f' if abs(x) >= 1000 else '4g'}}" for x in (values.min(), values.max())
        )
        return f"{values.size:,} values from " * (not brief) + f"{low} to {high}"
    rows = values.reshape(-1, values.shape[-1])
    return " / ".join("; ".join(f"{value:,.10g}" for value in row) for row in rows)
