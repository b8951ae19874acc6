from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epi_envs.calibration.forward_model import ForwardModel
from epi_envs.calibration.likelihood import Unknown, fit_counts, intervals
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout


def simulated(env, params, **levers):
    """The model's course with counting noise, a row a step."""
    task = make_task(env, params=params)
    run = rollout(task, Schedule.from_levers(task, levers), record=True).trajectories
    table = pd.DataFrame(run.states[:, 0], columns=list(task.model.compartments))
    table["infections"] = np.append(0, run.results["infections"][:, 0])
    table[:] = np.random.default_rng(0).poisson(table)
    return table.assign(time=np.arange(len(table)) * task.scenario.step_length)


def recovered(calibrate, write, env, table, truth, *flags, within=0.05):
    result = calibrate(env, write(table.to_csv(index=False)), "--fit", ",".join(truth), *flags)
    assert {name: result["params"][name] for name in truth} == pytest.approx(truth, rel=within)
    return result


@pytest.mark.parametrize(
    ("env", "truth", "columns"),
    [
        ("malaria", {"beta_vh": 0.003, "a": 0.005}, ["I_h"]),
        ("malaria", {"beta_vh": 0.001, "seasonality": 0.3}, ["infections"]),
        ("chlamydia", {"transmission": 2.6, "infection_days": 240}, ["I_a", "T", "infections"]),
        ("hcv", {"sharing_rate": 22}, ["C"]),
        ("sir-stringency", {"beta": 0.1, "gamma": 0.06}, ["I"]),
        ("seir:my/SEIR-v0", {"beta": 0.33, "gamma": 0.15}, ["I", "infections"]),
    ],
)
def test_known_parameters_are_recovered(calibrate, write, monkeypatch, env, truth, columns):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    table = simulated(env, truth)[["time", *columns]]
    result = recovered(calibrate, write, env, table, truth)
    values = make_task(env, scenario=result["scenario"]).values
    assert all(values[name] == result["params"][name] for name in truth)


def test_monthly_dates_with_a_gap_and_partial_reporting(calibrate, write):
    table = simulated("chlamydia", {"transmission": 2.8, "population": 1e6})[1:]
    months = pd.date_range("2010-01-01", periods=len(table), freq="MS")
    table = pd.DataFrame({"date": months, "New cases": table["infections"] // 4}).drop([30, 31])
    truth = {"transmission": 2.8, "reporting": 0.25}
    result = recovered(calibrate, write, "chlamydia", table, truth, "--population", 1e6)
    task = make_task("chlamydia", scenario=result["scenario"])
    assert task.population == pytest.approx(1e6)
    assert any("1 gap(s)" in note for note in result["notes"])


def test_prevalence_of_a_sum_under_a_recorded_lever_from_ones_own_scenario(calibrate, write):
    truth, screening = {"transmission": 2.4}, [0.2] * 40 + [0.85] * 81
    table = simulated("chlamydia", truth, screening=screening, condom_use=[0.6])
    table = pd.DataFrame(
        {"month": table.index, "prev": (table.I_a + table.I_s) / 8000, "screening": screening}
    )
    mine = write("steps: 24\nparams: {wtp: 5}\n", "mine.yaml")
    flags = ("--column", "I_a+I_s=prev", "--lever", "condom_use=0.6", "--scenario", mine)
    result = recovered(calibrate, write, "chlamydia", table, truth, *flags, within=0.01)
    mine.unlink()
    task = make_task("chlamydia", scenario=result["scenario"])
    assert (task.steps, task.values["wtp"]) == (24, 5)


def test_data_that_start_elsewhere_move_the_start(calibrate, write):
    table = simulated("malaria", {"beta_vh": 0.003, "initial_I_h": 20_000})[["time", "I_h"]]
    result = recovered(calibrate, write, "malaria", table, {"beta_vh": 0.003}, within=0.01)
    assert result["params"]["initial_I_h"] == pytest.approx(20_000, rel=0.02)


def test_parameters_that_only_act_together_draw_a_warning(calibrate, write):
    path = write(simulated("hcv", {})[["time", "C"]].to_csv(index=False))
    result = calibrate("hcv", path, "--fit", "sharing_rate,b_acute,b_chronic")
    assert any("cannot identify sharing_rate" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--fit"),
        (["--fit", "transmision"], "Did you mean 'transmission'"),
        (["--fit", "wtp"], "only costs"),
        (["--fit", "initial_E"], "rough guess"),
        (["--fit", "reporting"], "series of infections"),
        (["--fit", "transmission", "--column", "I_a=other"], "no values in a column 'other'"),
        (["--fit", "transmission", "--lever", "screening=35"], "from 0 to 1"),
        (["--fit", "transmission", "--start", "2020-01-01"], "need dates"),
        (["--fit", "transmission,gamma_a,gamma_s"], "too many"),
    ],
)
def test_mistakes_name_the_remedy(cli, write, flags, words):
    path = write("year,I_a\n0,576\n1,600\n2,640\n")
    done = cli("calibrate", "--env", "chlamydia", "--data", path, *flags)
    assert done.code == 2
    assert words in done.err


def test_one_bad_candidate_spoils_no_other():
    trials = ForwardModel(make_task("sir-stringency"), np.zeros((5, 1)), 1)
    infections = trials.run({"gamma": np.array([0.1, -1, 1e9, 0.1])})[-1, :, 0]
    assert np.isnan(infections).tolist() == [False, True, True, False]


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    rng, exposure = np.random.default_rng(0), np.linspace(1, 5, 40)
    covered, widths = 0, []
    for _ in range(40):
        counts = rng.negative_binomial(10, 10 / (10 + 30 * exposure)).astype(float)
        fit = fit_counts(
            lambda v: np.outer(exposure, v["rate"]), counts, [Unknown("rate", 10, 1.5)]
        )
        low, high = intervals(fit.draws())["rate"]
        covered += low < 30 < high
        widths.append(np.log(high / low))
    assert covered >= 34
    expected = 2 * 1.96 / np.sqrt(np.sum(1 / (0.1 + 1 / (30 * exposure))))
    assert np.median(widths) == pytest.approx(expected, rel=0.2)
