"""The tables and the picture of docs/forecasting.md, from the results of forecasts.py."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter, MonthLocator
from matplotlib.figure import Figure

from epi_envs.analysis.protocol import read_records
from epi_envs.papers.markdown import table
from epi_envs.policies.intervals import mean_interval
from epi_envs.report.plots.style import TICKS, grid, label, legend
from epi_envs.text.formatting import between, number

PAGE = Path(__file__).parents[1] / "docs" / "forecasting.md"
TARGETS = {"case": "Cases", "death": "Deaths", "hosp": "Admissions", "flu": "Influenza admissions"}
MODELS = "epi-envs", "ensemble"


def parts() -> dict[str, str]:
    """By the name of the generated block."""
    makers = {
        "hubs": [hubs, hubs_by_place], "hubs-tuning": [hubs_tuning], "belgium": [belgium],
        "belgium-september": [belgium_september], "coverage": [coverage, calibrate_coverage],
        "advice": [advice], "speed": [speed],
    }  # fmt: skip
    stored = {name: pd.DataFrame(read_records(f"forecasts/{name}")) for name in makers}
    return {
        f"forecast_{make.__name__}": make(stored[name]) for name in makers for make in makers[name]
    }


def hubs(scores: pd.DataFrame) -> str:
    rows = []
    chosen = {title: scores[scores["target"] == target] for target, title in TARGETS.items()}
    chosen["Admissions in BE and FR alone"] = chosen["Admissions"].query("location in ('BE', 'FR')")
    for title, own in chosen.items():
        both = [own[own["model"] == x] for x in MODELS]
        if len(ours := both[0]):
            wis = (f"{np.exp(np.log(x['relative_wis']).mean()):.2f}" for x in both)
            held = (f"{np.average(x['coverage_95'], weights=x['forecasts']):.0%}" for x in both)
            rows.append([title, str(len(ours)), f"{ours['forecasts'].sum():,}", *wis, *held])
    header = ["Target", "Places", "Forecasts", "Relative WIS", "The ensemble's"]
    return table([*header, "95% intervals held", "The ensemble's"], rows)


def hubs_tuning(scores: pd.DataFrame) -> str:
    return hubs(scores)


def hubs_by_place(scores: pd.DataFrame) -> str:
    wis, rows = scores.pivot(index=["target", "location"], columns="model")["relative_wis"], []
    for target, title in TARGETS.items():
        places = wis.loc[target, list(MODELS)].itertuples()
        rows.append(
            [title, ", ".join(f"{x} {own:.2f} ({theirs:.2f})" for x, own, theirs in places)]
        )
    return table(["Target", "Relative WIS, and in brackets the ensemble's"], rows)


def belgium_september(weeks: pd.DataFrame) -> str:
    rows = [
        [x.date, number(x.median, 3), between((x.low, x.high), 3), f"{x.truth:,.0f}"]
        for x in weeks.itertuples()
    ]
    return table(["In hospital on", "Median", "95% interval", "In fact"], rows)


def summed(replay: pd.DataFrame) -> pd.DataFrame:
    """Belgium's forecasts by target and horizon."""
    held = replay["truth"].between(replay["low"], replay["high"])
    groups = replay.assign(held=held, forecasts=1).groupby(["target", "horizon"])
    return groups[["wis", "naive_wis", "held", "follows_data", "forecasts"]].sum().reset_index()


def belgium(sums: pd.DataFrame) -> str:
    rows = []
    for name, own in sums.groupby("target"):
        wis = (f"{x:.2f}" for x in own["wis"] / own["naive_wis"])
        shares = (f"{own[x].sum() / own['forecasts'].sum():.0%}" for x in ("held", "follows_data"))
        rows.append([f"`{name}`", *wis, *shares])
    weeks = [f"{n} week{'s' * (n > 1)}" for n in sums["horizon"].unique().tolist()]
    return table(["Series", *weeks, "95% intervals held", "`follows_data`"], rows)


def surge(replay: pd.DataFrame, days: pd.DataFrame) -> Figure:
    figure, (axes,) = grid(1, height=4)
    keys = {"in hospital": {"color": "black"}, "median": {"color": "#0072b2", "marker": "."}}
    axes.plot(days["hospital"]["2020-08-15":"2020-12-31"], **keys["in hospital"], zorder=5)
    for origin in pd.date_range("2020-08-30", periods=7, freq="14D"):
        own = replay[(replay["target"] == "hospital") & (replay["origin"] == f"{origin:%F}")]
        x, last = pd.date_range(origin, periods=len(own) + 1, freq="7D"), days["hospital"][origin]
        low, median, high = ([last, *own[name]] for name in ("low", "median", "high"))
        axes.fill_between(x, low, high, color="#0072b2", alpha=0.12, linewidth=0)
        axes.plot(x, median, **keys["median"])
    label(axes, "", "people", "Belgium, autumn 2020")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(TICKS)
    axes.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))
    legend(figure, keys | {"95% interval": {"color": "#0072b2", "alpha": 0.15, "linewidth": 8}})
    return figure


def coverage(found: pd.DataFrame) -> str:
    rows = []
    for env, own in found[found["kind"] != "calibrate"].groupby("env", sort=False):
        kinds = own.groupby("kind")[["covered", "intervals"]].sum()
        least = own.loc[(own["covered"] / own["intervals"]).idxmin()]
        rows.append(
            [
                f"`{env}`",
                *(f"{x:.1%}" for x in kinds["covered"] / kinds["intervals"]),
                f"`{least['quantity']}`, {least['covered']} of {least['intervals']}",
                str(own["refused"].max()),
            ]
        )
    return table(["Task", "Parameters", "State", "The least covered", "Wrongly refused"], rows)


def calibrate_coverage(found: pd.DataFrame) -> str:
    fits = found[found["kind"] == "calibrate"].itertuples()
    rows = [[f"`{x.env}`", f"`{x.quantity}`", f"{x.covered} of {x.intervals}"] for x in fits]
    return table(["Model", "Parameter", "95% intervals that held it"], rows)


def advice(costs: pd.DataFrame) -> str:
    rows = []
    for name in ("advise", "mpc", "plan"):
        own, gap = costs[name].to_numpy(), (costs[name] - costs["mpc"]).to_numpy()
        cells = [
            f"{x.mean():.1f} ({'{:.1f} to {:.1f}'.format(*mean_interval(x))})" for x in (own, gap)
        ]
        refused = f"{costs['refused'].sum():.0f}" if name == "advise" else ""
        rows.append([f"`{name}`", cells[0], cells[1] * (name != "mpc"), refused])
    header = ["Policy", "Net cost (95%)", "Above `mpc`, paired (95%)", "Weeks without advice"]
    return table(header, rows)


def speed(times: pd.DataFrame) -> str:
    return table(
        ["Work", "CPU seconds"], [[x.work, number(x.seconds, 2)] for x in times.itertuples()]
    )
