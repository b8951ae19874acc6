"""A calibration as a scenario file that says where it came from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epi_envs import __version__
from epi_envs.calibration.results import Calibration
from epi_envs.engine.problem.joint_draws import DRAWS, rounded
from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.engine.problem.task import Task


def scenario_contents(
    calibration: Calibration, base: Task, origin: Mapping[str, Any]
) -> dict[str, Any]:
    """`base` with the fit. `origin` describes the data.

    A bundled base is extended by name. A user's own is copied in, so that the result stands alone.
    """
    model, name = base.model, base.scenario_name
    contents: dict[str, Any]
    if name in scenario_names(model):
        inherited = Task.create(model, name).scenario.params
        own = {n: value for n, value in base.scenario.params.items() if value != inherited[n]}
        contents = {"env": model.name, "extends": name, "description": "", "params": {}}
    else:
        own, contents = base.scenario.params, base.scenario.contents()
    place = f" for {origin['country']}" if origin.get("country") else ""
    contents["description"] = f"Calibrated{place} by the method {calibration.method}."
    contents["params"] = {n: value.model_dump() for n, value in (own | calibration.params).items()}
    contents = _merged(contents, calibration.settings)
    if draws := _draws(calibration, base):
        contents["draws"] = draws
    contents["provenance"] = {
        "made_by": f"epi-envs {__version__} calibrate",
        **{key: value for key, value in origin.items() if value},
        "procedure": calibration.procedure,
        **{"estimates" if key == "params" else key: v for key, v in summary(calibration).items()},
    }
    Task.create(model, contents)  # Nothing is written that would not load.
    return contents


def _draws(calibration: Calibration, base: Task) -> dict[str, Any]:
    """The fit's, and beside them those of `base` for what was not fitted again."""
    drawn = {n: x[:DRAWS] for n, x in calibration.draws.items() if n in calibration.params}
    columns: dict[str, Any] = {n: rounded(x) for n, x in drawn.items() if np.ptp(x) > 0}
    rows = max(map(len, columns.values()), default=0)
    for name, old in base.scenario.draws.items():
        if rows and name not in calibration.params:
            columns[name] = {"values": np.resize(old.array, rows).tolist(), "centre": old.centre}
    return columns


def summary(calibration: Calibration) -> dict[str, Any]:
    """The fit as plain data."""
    return {
        "method": calibration.method,
        "params": dict(calibration.estimates),
        "intervals": {name: list(ends) for name, ends in calibration.intervals.items()},
        "loss": calibration.loss,
        "loss_name": calibration.loss_name,
        **calibration.statistics,
        "notes": list(dict.fromkeys(calibration.notes)),
        "warnings": list(calibration.warnings),
    }


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {name: _merged(base.get(name), value) for name, value in changes.items()}
