"""Replays forecasts and advice through the public interface. docs/forecasting.md has the methods.

python benchmarks/forecasts.py hubs | belgium | coverage | advice | speed

`hubs`, `belgium` and `speed` need the folder of public data that EPI_ENVS_TEST_DATA names. Results
go to data/benchmark/forecasts, from where publish.py puts them into the page. A run that is given
only a part of the work stores nothing.
"""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import chain
from tempfile import TemporaryDirectory

import click
import forecast_tables as tables
import known_truth
import numpy as np
import pandas as pd
import real_data
from hub_model import COVID

import epi_envs
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.files import bundled, write_text
from epi_envs.report.figures import save

LEAST_FORECASTS, EPISODES, ADVISED_EPISODES = 50, 100, 20
ESTIMATED = ("sir-stringency-uncertain", "malaria-uncertain", "covid-ages-uncertain")
# The environment, the parameter that is fitted, and the steps of data.
CALIBRATED = (("covid-ages", "transmission", 10), ("chlamydia", "transmission", 20))

cli = click.Group(help=__doc__)
every_option = click.option("--every", default=1, help="Take only every so many origins.")
tuning_option = click.option("--tuning", default=0, help="Play so many tuning episodes instead.")


def store(name: str, table: pd.DataFrame) -> None:
    path = bundled("data", "benchmark", "forecasts", f"{name}.jsonl")
    path.parent.mkdir(exist_ok=True)
    rows = json.loads(table.to_json(orient="records", double_precision=4))
    write_text(path, "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))


def seed(tuning: int) -> int:
    return seed_for(Purpose.TUNING if tuning else Purpose.BENCHMARK)


@cli.command()
@click.option("--tuning", is_flag=True, help="The places for tuning, and not those held out.")
@every_option
def hubs(tuning: bool, every: int) -> None:
    """Against the ensembles of the European COVID-19 hub and of FluSight."""
    columns = real_data.KEYS + real_data.COLUMN_OF
    scores = pd.concat(
        real_data.hub_scores(
            hub, pd.DataFrame(real_data.hub_forecasts(hub, tuning, every), columns=columns)
        )
        for hub in real_data.HUBS
    )
    scores = scores[scores["forecasts"] >= LEAST_FORECASTS / every]
    click.echo(tables.hubs(scores))
    if every == 1:
        store("hubs-tuning" if tuning else "hubs", scores)


@cli.command()
@every_option
def belgium(every: int) -> None:
    """`covid-ages` on the files of 28 September 2020, and week by week through two years."""
    now, days = real_data.belgium_on_28_september(), real_data.belgium_by_day()
    forecast = now.forecast(real_data.HORIZONS, skill=False).query("target == 'hospital'")
    ahead = forecast.pivot(index="target_end_date", columns="output_type_id", values="value")
    ends = [now.table.loc["hospital"].to_numpy(), *ahead[[0.5, 0.025, 0.975]].to_numpy()]
    dates = pd.date_range("2020-09-27", periods=len(ends), freq="7D")
    september = pd.DataFrame(ends, columns=["median", "low", "high"]).assign(
        date=dates.strftime("%F"), truth=days["hospital"][dates].to_numpy()
    )
    replay = pd.DataFrame(real_data.belgium_forecasts(every))
    click.echo(f"{tables.belgium_september(september)}\n\n{tables.belgium(tables.summed(replay))}")
    if every == 1:
        store("belgium-september", september)
        # The public data are not ours to pass on, so the replay is stored as its sums.
        store("belgium", tables.summed(replay))
        save(tables.surge(replay, days), tables.PAGE.parent / "images" / "belgium-autumn.png")


@cli.command()
@tuning_option
def coverage(tuning: int) -> None:
    """How often the 95% intervals of `estimate` and of `calibrate` hold the truth."""
    episodes = tuning or EPISODES, seed(tuning)
    rows = chain(
        *(known_truth.estimate_coverage(env, *episodes) for env in ESTIMATED),
        *(known_truth.calibrate_coverage(*each, *episodes) for each in CALIBRATED),
    )
    groups = pd.DataFrame(rows).groupby(["env", "kind", "quantity"], sort=False)
    found = groups.sum().astype(int).assign(intervals=groups.size()).reset_index()
    click.echo(f"{tables.coverage(found)}\n\n{tables.calibrate_coverage(found)}")
    if not tuning:
        store("coverage", found)


@cli.command()
@tuning_option
def advice(tuning: int) -> None:
    """The cost of following `advise` from each week's table, beside that of `mpc`."""
    episodes = tuning or ADVISED_EPISODES
    costs = known_truth.advised_costs("sir-stringency-uncertain", episodes, seed(tuning))
    click.echo(tables.advice(costs))
    if not tuning:
        store("advice", costs)


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def small_forecast(weeks: int) -> None:
    cases = 5000 * np.exp(np.sin(np.arange(weeks) / 4))
    data = {"date": pd.date_range("2021-01-02", periods=weeks, freq="7D"), "cases": cases.round()}
    epi_envs.estimate(COVID, pd.DataFrame(data), counts="new", progress=False).forecast()


def belgian_page() -> None:
    with TemporaryDirectory() as folder:
        real_data.belgium_on_28_september().advise().write_report(folder)


@cli.command()
def speed() -> None:
    """In seconds of CPU. Each model's first call compiles it."""
    small = "`estimate` and `forecast`, 7 compartments"
    seconds = {f"{small}, 20 weeks, the first call": cpu_seconds(partial(small_forecast, 20))}
    for weeks in (20, 50, 200, 500):
        times = [cpu_seconds(partial(small_forecast, weeks)) for _ in range(3)]
        seconds[f"{small}, {weeks} weeks"] = float(np.median(times))
    large = "`estimate`, `advise` and the page, `covid-ages` on Belgium's 30 weeks"
    seconds[f"{large}, the first call"] = cpu_seconds(belgian_page)
    found = pd.DataFrame(seconds.items(), columns=["work", "seconds"])
    click.echo(tables.speed(found))
    store("speed", found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epi_envs.ModelWarning)
    cli()
