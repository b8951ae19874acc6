from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epi_envs.calibration.covid.curves import Curves
from epi_envs.calibration.covid.gdp import fit_gdp_curve, read_gdp
from epi_envs.calibration.covid.outbreak import read_outbreak
from epi_envs.calibration.covid.reports import increments_of_totals, weekly_counts
from epi_envs.envs.registry import make_task
from epi_envs.policies.baselines import scenario_policies
from epi_envs.policies.rollout import rollout
from epi_envs.tables import TableOptions

SIR = "sir-stringency"
PAPER_WINDOW = ("--country", "India", "--start", "2021-05-01", "--end", "2022-12-31")


@pytest.fixture
def daily(epidemic, write):
    return write(epidemic[0].to_csv(index=False), "daily.csv")


def test_incidence_recovers_known_rates_and_its_scenario_replays_them(calibrate, epidemic, daily):
    table, truth, states = epidemic
    result = calibrate(SIR, daily)
    for name, value in truth.items():
        assert result["params"][name] == pytest.approx(value, rel=0.03)
        assert result["intervals"][name][0] < value < result["intervals"][name][1]
    assert result["held_out"]["model_mae"] < 0.2 * result["held_out"]["naive_mae"]
    assert not any("identify" in warning for warning in result["warnings"])
    assert sum("still carries India's" in warning for warning in result["warnings"]) == 2

    task = make_task(SIR, scenario=result["scenario"])
    recorded = scenario_policies(task)["recorded"]
    assert recorded.levels[:, 0].tolist() == table["stringency_index"][:-1:7].tolist()
    infections = rollout(task, recorded).totals["infections"][0]
    assert infections == pytest.approx(states[0, 0] - states[-1, 0], rel=0.15)
    assert task.scenario.params["beta"].source == "fitted"
    assert task.scenario.provenance["data"][0].startswith("daily.csv (sha256 ")
    assert Path(result["plot"]).read_bytes().startswith(b"\x89PNG")


def test_delayed_weekly_reports_give_the_same_rates(calibrate, epidemic, write):
    table, truth, _ = epidemic
    late = table["total_cases"].shift(5).bfill().where(table.index % 7 == 5).ffill().fillna(400)
    path = write(table.assign(total_cases=late).to_csv(index=False))
    result = calibrate(SIR, path, "--delay", 5, "--param", "gamma=0.11", "--param", "wtp=9")
    assert result["params"]["beta"] == pytest.approx(truth["beta"], rel=0.02)
    assert make_task(SIR, scenario=result["scenario"]).values["wtp"] == 9


def test_steady_stringency_cannot_identify_its_weight(calibrate, epidemic, write):
    path = write(epidemic[0].assign(stringency_index=40)[:60].to_csv(index=False))
    assert any("cannot identify" in warning for warning in calibrate(SIR, path)["warnings"])


def test_joint_recovers_rates_from_the_papers_three_series(epidemic, write):
    table, truth, states = epidemic
    table = table.assign(total_cases=states[:, 1], people_fully_vaccinated=states[:, 2])
    # The paper fits I to the running total, so here that total must be allowed to fall.
    path, options = write(table.to_csv(index=False)), TableOptions(counts="total")
    curves = Curves(read_outbreak([path], vaccinations=True, options=options))
    joint, paper = curves.fit("joint"), curves.fit("paper")
    assert joint.params == pytest.approx({name: truth[name] for name in joint.params}, rel=1e-3)
    assert joint.loss < paper.loss <= paper.loss_before_weight


def test_weeks_keep_every_case_through_gaps_and_revisions():
    totals = pd.Series(100.0 * np.arange(29), pd.date_range("2021-01-01", periods=29))
    totals.iloc[10] = 850
    weeks, notes = weekly_counts(increments_of_totals(totals.drop(totals.index[[3, 4]])))
    assert weeks["count"].tolist() == [700] * 4
    assert any("revised down on 2021-01-11" in note for note in notes)


def test_quarterly_gdp_loses_its_trend_before_the_fit(write):
    quarters = pd.date_range("2018-01-01", "2021-10-01", freq="QS")
    levels = pd.Series([0.0] * 8 + [20, 90, 70, 60, 50, 40, 30, 10], quarters)
    gdp = 1.05 ** ((quarters - quarters[0]).days / 365) * (100 - 0.1 * levels) * 37
    path = write(gdp.rename("gdp").rename_axis("date").to_csv())
    days = levels.reindex(pd.date_range("2020-01-01", "2021-12-31"), method="ffill")
    curve = fit_gdp_curve(read_gdp(path), days)
    assert curve.coefficients == pytest.approx([100, -0.1, 0, 0, 0], abs=1e-8)
    assert (curve.holds, curve.pearson_r) == ((10, 90), pytest.approx(-1))


@pytest.mark.parametrize("slope", [-0.1, 0.1])
def test_gdp_enters_the_scenario_only_if_stringency_costs(calibrate, epidemic, daily, write, slope):
    months = epidemic[0].set_index("date")["stringency_index"].asfreq("MS")
    gdp = write((100 + slope * months).rename("NORLORSGPNOSTSAM").to_csv())
    result = calibrate(SIR, daily, "--gdp", gdp)
    kept = any("India's GDP curve" in warning for warning in result["warnings"])
    used = make_task(SIR, scenario=result["scenario"]).values["gdp_1"] == pytest.approx(slope)
    assert (used, kept) == (slope < 0, slope > 0)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--country", "Norwy"], "Did you mean 'Norway'"),
        (["--method", "paper"], "people_fully_vaccinated"),
        (["--method", "serosurvey"], "no method"),
        (["--end", "2020-03-20"], "needs 6 weeks"),
        (["--start", "2020-06-01", "--end", "2020-05-01"], "not before"),
        (["--population", "5000"], "must exceed"),
        (["--reporting", "0.001"], "more infections than"),
        (["--covariate", "sex"], "no use"),
        (["--param", "beta=0.2"], "sets beta itself"),
        (["--out", "daily.csv", "--force"], ".yaml"),
    ],
)
def test_mistakes_name_the_remedy_and_write_nothing(cli, daily, flags, words):
    done = cli("calibrate", "--env", SIR, "--data", daily, *flags)
    assert (done.code, done.out) == (2, "")
    assert words in done.err
    assert list(daily.parent.iterdir()) == [daily]


def test_a_file_is_replaced_only_by_force(cli, daily, write):
    mine = write("mine", "fit.yaml")
    command = ("calibrate", "--env", SIR, "--data", daily, "--out", mine)
    assert "--force" in cli(*command).err
    assert mine.read_text() == "mine"
    assert "held out" in cli(*command, "--force").out
    assert "provenance" in mine.read_text()


def test_india_2020_is_plausible_and_carries_no_series():
    task = make_task(SIR, scenario="india-2020")
    assert 4 < 1 / task.values["gamma"] < 14
    assert 1.2 < task.values["beta"] / task.values["gamma"] < 4
    assert all(len(policy["stringency"]) == 1 for policy in task.scenario.policies.values())


def test_india_2020_is_what_its_command_gives(calibrate, public_data):
    bundled = make_task(SIR, scenario="india-2020")
    flags = bundled.scenario.provenance["flags"].split()
    result = calibrate(SIR, public_data / "covid/covid_daily.csv", *flags)
    fresh = make_task(SIR, scenario=result["scenario"])
    assert bundled.values == pytest.approx(fresh.values, rel=5e-3)
    assert bundled.steps == fresh.steps


def test_the_papers_figures(calibrate, public_data):
    data, gdp = (
        public_data / "covid" / name
        for name in ("covid_daily.csv", "oecd_gdp_normalised_monthly.csv")
    )
    paper = calibrate(SIR, data, *PAPER_WINDOW, "--method", "paper", "--gdp", gdp)
    assert paper["params"]["beta"] == pytest.approx(0.039254, abs=5e-7)
    assert paper["params"]["gamma"] == pytest.approx(0.022660, abs=5e-7)
    assert paper["loss_before_weight"] == pytest.approx(99_920_319, abs=2)
    quartic = [123.142928, -1.71334921, 4.47470261e-2, -4.93161348e-4, 1.8690495e-6]
    assert paper["gdp"]["coefficients"] == pytest.approx(quartic, rel=1e-7)

    joint = calibrate(SIR, data, *PAPER_WINDOW, "--method", "joint")
    assert joint["loss"] <= 62.12e6
    task = make_task(SIR, scenario=joint["scenario"])
    assert task.values == pytest.approx(make_task(SIR).values, rel=1e-4)
    recorded = rollout(task, scenario_policies(task)["recorded"])
    assert recorded.objective[0] == pytest.approx(382.74, abs=0.05)


def test_published_files_give_a_scenario_or_name_what_is_missing(cli, calibrate, public_data):
    folder = public_data / "covid/as-published"
    for path in folder.iterdir():
        done = cli("calibrate", "--env", SIR, "--data", path, "--country", "IND")
        assert done.code == 0 if "owid" in path.name else "The data have no" in done.err
    files = [next(folder.glob(pattern)) for pattern in ("*confirmed*", "OxCGRT*")]
    flags = ("--country", "UK", "--end", "2020-07-01", "--population", 67e6)
    assert calibrate(SIR, *files, *flags)["relative_error"] < 0.2
