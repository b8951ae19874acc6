"""The folders of a forecast and of advice, and the page to print."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epi_envs.engine.problem.scenario import scenario_yaml
from epi_envs.estimation import forecasts, wording
from epi_envs.estimation.charts import fan_chart
from epi_envs.estimation.options import Options
from epi_envs.estimation.today import Today
from epi_envs.report import assumptions
from epi_envs.report.figures import png
from epi_envs.report.folder import write_folder
from epi_envs.report.frame import render
from epi_envs.report.tables import csv_bytes

PAGE, SCENARIO = "advice.html", "today.yaml"
FILES = (
    PAGE, SCENARIO, "estimate.csv", "options.csv",
    *(f"{kind}.{suffix}" for kind in ("forecast", "projection") for suffix in ("csv", "png")),
)  # fmt: skip
_STEPS_SHOWN = 4


def write_forecast(today: Today, forecast: pd.DataFrame, folder: Path) -> list[Path]:
    files = _files(today, [forecast])
    write_folder(folder, files, stale=FILES)
    return [folder / name for name in files]


def write_advice(
    today: Today, options: Options | None, policy: str, notes: list[str], folder: Path
) -> Path:
    task, nowcast = today.task, today.nowcast
    tables = [forecasts.forecast(nowcast, _STEPS_SHOWN)]
    if options:
        held = np.tile(options.levels["advised"], (_STEPS_SHOWN, 1))
        tables.append(forecasts.projection(nowcast, held, "the advised levels"))
    files = _files(today, tables)
    if options:
        files["options.csv"] = _csv(options.table.reset_index())
    images = {Path(name).stem: data for name, data in files.items() if name.endswith(".png")}
    page = render(
        "advice.html.jinja", task, images, files, today=today, options=options, policy=policy,
        notes=notes, skill=forecasts.verdicts(nowcast, _STEPS_SHOWN), wording=wording,
        assumptions=assumptions,
    )  # fmt: skip
    write_folder(folder, files | {PAGE: page}, stale=FILES)
    return folder / PAGE


def _files(today: Today, tables: Sequence[pd.DataFrame]) -> dict[str, bytes]:
    """What both commands write."""
    files = {}
    for table in tables:
        files[f"{table.attrs['kind']}.csv"] = _csv(table)
        files[f"{table.attrs['kind']}.png"] = png(fan_chart(today, table))
    files["estimate.csv"] = _csv(today.table.rename_axis("quantity").reset_index())
    return files | {SCENARIO: scenario_yaml(today.scenario).encode()}


def _csv(table: pd.DataFrame) -> bytes:
    dates = {
        name: table[name].dt.strftime("%F").fillna("") for name in table.select_dtypes("datetime")
    }
    return csv_bytes(list(table.columns), table.assign(**dates).to_numpy(object).tolist())
