"""Forecasts from past dates of real epidemics, each scored on what followed."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from hub_model import COVID, FLU

import epi_envs
from epi_envs.estimation.forecasts import (
    HIGH,
    LOW,
    MEDIAN,
    QUANTILES,
    no_change,
    weighted_interval_score,
)

HUBS = {"eu": (COVID, ("AT", "CZ", "DE", "IT")), "flu": (FLU, ("US", "CA", "TX", "VT"))}
COLUMNS = {"case": "cases", "death": "deaths", "hosp": "admissions", "flu": "admissions"}
KEYS, COLUMN_OF = ["target", "location", "origin", "horizon"], [f"q{q:g}" for q in QUANTILES]
WEEK, HORIZONS = pd.Timedelta(days=7), 4
# The Sundays on which Belgium's data end, and the days of cases and deaths not yet in by then.
SUNDAYS, LATE_DAYS = pd.date_range("2020-04-12", "2021-11-28", freq="7D"), 3


def public(folder: str, name: str, *dates: str) -> pd.DataFrame:
    if not (root := os.environ.get("EPI_ENVS_TEST_DATA")):
        raise click.ClickException("EPI_ENVS_TEST_DATA must name the folder of public data.")
    return pd.read_csv(Path(root, folder, name), parse_dates=list(dates))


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


def belgium_on_28_september() -> Any:
    """From the two files as they were published that day."""
    names = "be_hospital_asof_2020-09-28.csv", "be_cases_by_age_asof_2020-09-28.csv"
    files = [public("belgium", name, "date") for name in names]
    return epi_envs.estimate("covid-ages", files, progress=False)


def belgium_by_day() -> pd.DataFrame:
    """As revised since, and with all ages together."""
    hospital = public("belgium", "be_hospital.csv", "date").set_index("date")
    cases = public("belgium", "be_cases.csv", "date").set_index("date")
    deaths = public("belgium", "be_deaths_by_age.csv", "date").groupby("date")["deaths"].sum()
    days = cases.join(hospital[["admissions", "occupancy"]]).rename(
        columns={"occupancy": "hospital"}
    )
    return days.assign(deaths=deaths.reindex(days.index, fill_value=0))


def belgium_forecasts(every: int) -> Iterator[dict[str, Any]]:
    """Each forecast's score, and that of "no change" from the last seven days that were in."""
    days = belgium_by_day()
    weeks = days.rolling(7).sum().assign(hospital=days["hospital"])
    for sunday in SUNDAYS[::every]:
        known = days[:sunday].astype(float)
        known.loc[known.index[-LATE_DAYS:], ["cases", "deaths"]] = np.nan
        now = epi_envs.estimate(
            "covid-ages", known.reset_index(), levers={"doses": 1}, counts="new", progress=False
        )
        table = now.forecast(HORIZONS, skill=False)
        for (name, horizon), own in table.groupby(["target", "horizon"]):
            past = weeks[name][: known[name].last_valid_index()].dropna().to_numpy()[::-7][::-1]
            naive, truth = no_change(past, horizon)[-1], weeks[name][sunday + horizon * WEEK]
            predicted = own["value"].to_numpy()
            scores = weighted_interval_score(np.array([predicted, naive]), truth)
            yield {
                "target": name, "origin": f"{sunday:%F}", "horizon": horizon, "truth": truth,
                "low": predicted[LOW], "median": predicted[MEDIAN], "high": predicted[HIGH],
                "wis": scores[0], "naive_wis": scores[1], "follows_data": now.follows_data,
            }  # fmt: skip
