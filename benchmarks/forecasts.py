"""Replays forecasts and advice through the public interface. docs/forecasting.md has the methods.

python benchmarks/forecasts.py hubs | belgium | coverage | advice | speed

The first two need the folder of public data that EPI_ENVS_TEST_DATA names. Each but `speed` stores
its scores in data/benchmark/forecasts, unless it is given a part of the work.
"""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from hub_model import COVID, FLU

import epi_envs
from epi_envs.estimation.forecasts import HIGH, LOW, QUANTILES, weighted_interval_score
from epi_envs.files import bundled, write_text

HUBS = {"eu": (COVID, ("AT", "CZ", "DE", "IT")), "flu": (FLU, ("US", "CA", "TX", "VT"))}
COLUMNS = {"case": "cases", "death": "deaths", "hosp": "admissions", "flu": "admissions"}
KEYS, COLUMN_OF = ["target", "location", "origin", "horizon"], [f"q{q:g}" for q in QUANTILES]
WEEK, HORIZONS, LEAST_FORECASTS = pd.Timedelta(days=7), 4, 50

cli = click.Group(help=__doc__)


def public(folder: str, name: str, *dates: str) -> pd.DataFrame:
    if not (root := os.environ.get("EPI_ENVS_TEST_DATA")):
        raise click.ClickException("EPI_ENVS_TEST_DATA must name the folder of public data.")
    return pd.read_csv(Path(root, folder, name), parse_dates=list(dates))


def store(name: str, table: pd.DataFrame) -> None:
    path = bundled("data", "benchmark", "forecasts", f"{name}.jsonl")
    path.parent.mkdir(exist_ok=True)
    rows = json.loads(table.to_json(orient="records", double_precision=5))
    write_text(path, "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))


def hub_forecasts(hub: str, tuning: bool, every: int) -> Iterator[list[Any]]:
    """From the 20 weeks that had been published at each origin, and nothing else."""
    model, tuned_on = HUBS[hub]
    people = public("hubs", f"{hub}_population.csv").set_index("location")["population"]
    known = public("hubs", f"{hub}_truth_asof.csv.gz", "origin")
    known = known[known["location"].isin(tuned_on) == tuning]
    for (location, origin), rows in list(known.groupby(["location", "origin"]))[::every]:
        data = rows.set_index("target").filter(like="lag").T.rename(columns=COLUMNS)
        data.insert(0, "date", [origin - lag * WEEK for lag in range(len(data))])
        data = data[::-1].dropna(axis=1, how="all").reset_index(drop=True)
        now = epi_envs.estimate(
            model, data, population=people[location], counts="new", progress=False
        )
        behind = (origin + pd.Timedelta(days=1) - pd.Timestamp(now.date)) // WEEK
        table = now.forecast(HORIZONS + behind, skill=False)
        for (name, end), own in table.groupby(["target", "target_end_date"]):
            target = next(each for each in rows["target"] if COLUMNS[each] == name)
            yield [target, location, origin, (end - origin) // WEEK, *own["value"]]


def hub_scores(hub: str, ours: pd.DataFrame) -> pd.DataFrame:
    """By target, place and model, on the forecasts that we, the ensemble and the baseline made."""
    theirs = public("hubs", f"{hub}_forecasts.csv.gz", "origin")
    rows = pd.concat([theirs, ours.assign(model="epi-envs")], ignore_index=True)
    rows["date"] = rows["origin"] + rows["horizon"] * WEEK
    truth = public("hubs", f"{hub}_truth_revised.csv", "date").dropna()
    rows = rows.merge(truth, on=["target", "location", "date"]).dropna()
    if hub == "eu":  # The hub scores neither a faulty week nor the forecasts made just after it.
        faulty = public("hubs", "eu_anomalies.csv", "date").set_index(
            ["target", "location", "date"]
        )
        for day in ("date", "origin"):
            rows = rows[~rows.set_index(["target", "location", day]).index.isin(faulty.index)]
    rows = rows[rows.groupby(KEYS)["model"].transform("size") == 3]
    predicted, seen = rows[COLUMN_OF].to_numpy(), rows["value"].to_numpy()
    rows = rows.assign(
        wis=weighted_interval_score(predicted, seen),
        coverage_95=(predicted[:, LOW] <= seen) & (seen <= predicted[:, HIGH]),
    )
    groups = rows.groupby(["target", "location", "model"])
    scores = groups[["wis", "coverage_95"]].mean().assign(forecasts=groups.size())
    scores["relative_wis"] = scores["wis"] / scores["wis"].xs("baseline", level="model")
    return scores.reset_index().query("model != 'baseline'").drop(columns="wis")


def hub_summary(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby(["target", "model"]).apply(
        lambda own: pd.Series(
            {
                "relative_wis": np.exp(np.log(own["relative_wis"]).mean()),
                "coverage_95": np.average(own["coverage_95"], weights=own["forecasts"]),
                "places": len(own),
                "forecasts": own["forecasts"].sum(),
            }
        )
    )


@cli.command()
@click.option("--tuning", is_flag=True, help="The places for tuning, and not those held out.")
@click.option("--every", default=1, help="Take only every so many origins.")
def hubs(tuning: bool, every: int) -> None:
    """Against the ensembles of the European COVID-19 hub and of FluSight."""
    scores = pd.concat(
        hub_scores(hub, pd.DataFrame(hub_forecasts(hub, tuning, every), columns=KEYS + COLUMN_OF))
        for hub in HUBS
    )
    scores = scores[scores["forecasts"] >= LEAST_FORECASTS / every]
    click.echo(hub_summary(scores).round(3).to_string())
    if every == 1:
        store("hubs-tuning" if tuning else "hubs", scores)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epi_envs.ModelWarning)
    cli()
