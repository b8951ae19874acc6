"""What every method of calibration returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epi_envs.engine.problem.scenario import Value

Interval = tuple[float, float]


@dataclass(frozen=True)
class Panel:
    """One plot of data beside fitted lines. `band` and each of `lines` run along `line_x`."""

    title: str
    x_label: str
    y_label: str
    x: Any
    observed: Any
    line_x: Any
    lines: dict[str, Any]
    band: tuple[Any, Any] | None = None
    # Pairs of x and y that cover a stretch of their own, such as a forecast.
    dashed: dict[str, tuple[Any, Any]] = field(default_factory=dict)


@dataclass
class Calibration:
    """`estimates` is all that was fitted, and `params` what the scenario takes from the fit.

    `settings` holds other keys of the scenario, and `statistics` the method's own figures.
    `draws` are joint draws of some of `params`, which hand on the fit's uncertainty.
    """

    method: str
    procedure: str
    estimates: dict[str, float]
    loss: float
    loss_name: str
    params: dict[str, Value]
    panels: list[Panel]
    intervals: dict[str, Interval] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    draws: Mapping[str, Sequence[float] | np.ndarray] = field(default_factory=dict)


def fitted(value: float, note: str) -> Value:
    return Value(value=float(value), source="fitted", note=note)
