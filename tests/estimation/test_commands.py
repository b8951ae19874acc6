import json
from pathlib import Path

import pandas as pd
import pytest

import epi_envs

ENV = ("--env", "sir-stringency")


@pytest.fixture
def table(write):
    steps = epi_envs.simulate("sir-stringency", {"stringency": 50}).head(12)
    days = pd.date_range("2024-01-07", periods=12, freq="7D")
    data = pd.DataFrame({"date": days, "cases": steps.infections.round(), "stringency": 50})
    return write(data.to_csv(index=False))


def test_forecast_prints_and_writes_what_the_function_gives(cli, table):
    expected = epi_envs.estimate("sir-stringency", table, counts="new").forecast(2)
    flags = (*ENV, "--data", table, "--counts", "new", "--steps", 2)
    done = cli("forecast", *flags)
    assert done.code == 0 and "Forecast, in which" in done.out and '"no change"' in done.out
    folder = Path("reports/sir-stringency-forecast")
    assert list(pd.read_csv(folder / "forecast.csv").value) == pytest.approx(list(expected.value))
    assert (folder / "forecast.png").read_bytes().startswith(b"\x89PNG")

    printed = json.loads(cli("forecast", *flags, "--policy", "present", "--json").out)
    assert (printed["kind"], printed["date"]) == ("projection", "2024-03-25")
    assert printed["quantiles"][-1]["target_end_date"] == "2024-04-07"
    assert Path(printed["folder"], "projection.csv").exists()


def test_advise_writes_a_page_and_a_scenario_to_go_on_from(cli, table):
    flags = (*ENV, "--data", table, "--counts", "new", "--horizon", 10, "--out", "advice")
    done = cli("advise", *flags)
    assert done.out.startswith("For the week from 2024-03-25") and "research tool" in done.out
    printed = json.loads(cli("advise", *flags, "--json").out)
    options = {row["option"]: row for row in printed["options"]}
    assert options["advised"]["stringency"] == printed["levels"]["stringency"]
    assert options["present"]["stringency"] == 50 and Path(printed["report"]).exists()
    assert len(epi_envs.simulate("sir-stringency", scenario="advice/today.yaml")) == 10


def test_a_warning_comes_first_in_all_that_is_built_on_the_estimate(cli, write, absurd):
    table = write(absurd[["date", "cases"]].to_csv(index=False))
    today = ("--env", "sir-stringency-uncertain", "--scenario", "out/today.yaml")
    slow = "threshold,staged,rule,plan,mpc,clairvoyant"
    for arguments in (
        ("advise", *ENV, "--data", table, "--counts", "new", "--horizon", 4, "--out", "out"),
        ("evaluate", *today, "--episodes", 4, "--skip", slow, "--out", "report"),
        ("train", *today, "--steps", 256),
    ):
        done = cli(*arguments)
        first = next(line for line in done.err.splitlines() if not line.endswith(" s)"))
        assert done.code == 0 and "The model cannot follow" in first, done.err
    page = next(Path("report").glob("*.html")).read_text("utf-8")
    assert page.index("The model cannot follow") < page.index("<main>")


@pytest.mark.parametrize("command", ["forecast", "advise"])
def test_a_users_file_is_never_replaced(cli, table, write, command):
    mine = write("mine", "estimate.csv")
    done = cli(command, *ENV, "--data", table, "--out", ".")
    assert done.code and "would be replaced" in done.err and mine.read_text() == "mine"
