import datetime

import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs import InputError, ModelWarning


def holds(now, name, truth):
    return now.table.low[name] <= truth <= now.table.high[name]


def noted(now, words):
    return any(words in note for note in now.notes)


def test_intervals_are_narrow_and_hold_the_truth(epidemic, estimate):
    covered = []
    for seed, beta in enumerate(0.26 * np.exp(0.15 * np.linspace(-1, 1.5, 12))):
        days = epidemic(8, beta, seed=seed)
        now, last = estimate(days), days.iloc[-1]
        truths = {"beta": beta, "S": last.true_s, "I": last.true_i}
        covered += [holds(now, name, truth) for name, truth in truths.items()]
        assert now.table.value["beta"] == pytest.approx(beta, rel=0.04)
        assert now.table.value["I"] == pytest.approx(last.true_i, rel=0.2)
        assert now.follows_data and now.date == datetime.date(2024, 2, 26)
    assert np.mean(covered) >= 0.85


def test_it_follows_a_change_that_the_scenario_does_not_know(epidemic, estimate):
    days = epidemic(16, lambda day: 0.29 if day < 63 else 0.15)
    now = estimate(days)
    assert holds(now, "effective_r", 0.75 * days.true_s.iloc[-1] / 5e6)
    assert now.table.value["effective_r"] < 0.9 and noted(now, "let drift")


def test_data_may_begin_in_mid_epidemic_and_past_the_horizon(epidemic, estimate):
    days = epidemic(8, 0.23, 40_000, first="2026-03-02")
    now = estimate(days, reporting=0.5)
    assert now.table.value["I"] == pytest.approx(days.true_i.iloc[-1], rel=0.15)
    assert now.follows_data and now.scenario["steps"] == 24


def test_gaps_and_false_zeros_do_no_harm_and_are_named(epidemic, estimate, rising):
    days = epidemic()
    days.loc[49:55, "cases"] = 0
    now = estimate(days.drop(index=range(21, 35)))
    assert now.table.value["I"] == pytest.approx(rising.table.value["I"], rel=0.05)
    assert noted(now, "Doubted the 0 of cases up to 2024-02-25") and not noted(rising, "Doubted")


def test_last_days_that_are_incomplete_are_left_out(epidemic, estimate):
    days = epidemic()
    days.loc[67:, "cases"] = (days.cases[67:] * [0.5, 0.2, 0.02]).round().astype(int)
    now, trusting = estimate(days), estimate(days, incomplete=0)
    assert noted(now, "Left out the last 4") and not noted(trusting, "Left out")
    errors = [abs(x.table.value["I"] / days.true_i.iloc[-1] - 1) for x in (now, trusting)]
    assert errors[0] < 0.1 and errors[0] < errors[1]


@pytest.mark.parametrize(("name", "title"), [("S->I", "new"), ("I", "true_i"), ("ill", "true_i")])
def test_any_flow_or_compartment_can_be_matched(epidemic, declare, name, title):
    days = epidemic()
    now = epi_envs.estimate(declare(), days[["date", title]], columns={name: title}, counts="new")
    assert now.table.value["I"] == pytest.approx(days.true_i.iloc[-1], rel=0.08)
    assert now.table.value["beta"] == pytest.approx(0.29, rel=0.02)


def test_dates_meet_the_right_season(epidemic, estimate):
    """Transmission falls through June and rises through December, after the same counts."""
    days = epidemic(10, 0.3, 20_000, first="2024-03-25", swing=0.4)
    later = epidemic(14, 0.3, 20_000, first="2024-03-25", swing=0.4).cases[-7:].sum()
    ahead = [
        estimate(each, params={"swing": 0.4}, reaction=0).forecast(skill=False)
        for each in (days, days.assign(date=days.date + pd.Timedelta(weeks=26)))
    ]
    right, wrong = (x.query("horizon == 4 and output_type_id == 0.5").value.item() for x in ahead)
    assert abs(np.log(right / later)) < 0.2 < np.log(wrong / right)


def test_episodes_start_today_and_each_takes_a_joint_draw(rising, declare, tmp_path):
    path = rising.save(tmp_path / "today.yaml")
    steps = epi_envs.simulate(declare(), None, 200, scenario=path, randomize=True, progress=False)
    first = steps[steps.step == 0]
    assert steps.step.max() == 13 and rising.scenario["start_date"] == "2024-03-11"
    began = first.S + first.infections
    assert holds(rising, "S", began.median()) and began.std() > 0
    assert began.between(rising.table.low["S"], rising.table.high["S"]).mean() > 0.85
    draws = pd.DataFrame(rising.scenario["draws"])
    np.testing.assert_allclose(draws.filter(like="current_").sum(axis=1), 5e6, rtol=1e-6)
    with pytest.raises(InputError, match="exists"):
        rising.save(path)


def test_covid_ages_takes_admissions_and_deaths_and_shows_them_to_no_policy():
    steps = epi_envs.simulate("covid-ages", {"leisure": 0.5}, params={"severity": 1.5}).head(8)
    dead, ill = (steps.filter(regex=f"^{name}_").sum(axis=1) for name in "DH")
    data = pd.DataFrame({"step": steps.step + 1, "deaths": np.diff(dead, prepend=0).round()})
    now = epi_envs.estimate("covid-ages", data, levers={"leisure": 0.5}, counts="new")
    assert now.table.value.filter(regex="^H_").sum() == pytest.approx(ill.iloc[-1], rel=0.2)
    assert {"admissions", "deaths"}.isdisjoint(now.scenario["under_way"])


def test_data_that_the_model_cannot_follow_draw_a_warning(estimate, absurd, declare):
    with pytest.warns(ModelWarning, match="cannot follow cases"):
        now = estimate(absurd)
    assert not now.follows_data and repr(now).startswith("Warning: The model cannot follow")
    with pytest.warns(ModelWarning, match="cannot follow cases"):
        epi_envs.simulate(declare(), scenario=now.scenario)


def test_a_wave_that_has_not_peaked_is_not_taken_for_a_running_total(estimate):
    cases = [200, 400, 750, 1300, 2100, 3000, 3900, 4700, 5300, 5700, 5900, 6000]
    weeks = pd.DataFrame(
        {"date": pd.date_range("2024-01-07", periods=12, freq="7D"), "cases": cases}
    )
    with pytest.raises(InputError, match=r'only climbs.*counts="new"'):
        estimate(weeks, counts=None)
    titled = weeks.rename(columns={"cases": "cumulative cases"})
    total = estimate(titled, columns=titled.columns, counts=None)
    assert total.table.value["I"] < estimate(weeks).table.value["I"] / 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fit": "bta"}, "Did you mean 'beta'"),
        ({"fit": "swing"}, "swing is 0"),
        ({"reaction": 2}, "share from 0 to 1"),
        ({"horizon": 0}, "whole number from 1"),
        ({"incomplete": -1}, "0 days or more"),
        ({"incomplete": 100}, "fill no step"),
        ({"levers": {"distance": 0.1}}, "Did you mean 'distancing'"),
        ({"start": "2030-01-01"}, "no count between"),
        ({"scenario": {"start_date": "2025-01-01"}}, "end before the scenario begins"),
    ],
)
def test_mistakes_name_their_cause(epidemic, estimate, keywords, message):
    with pytest.raises(InputError, match=message):
        estimate(epidemic(3), **keywords)


def test_it_keeps_up_with_a_first_wave_and_a_lockdown_that_nobody_recorded(epidemic, estimate):
    days = epidemic(9, lambda day: 0.5 if day < 21 else 0.12, 100, first="2026-01-05")
    now = estimate(days, reporting=0.5)
    assert now.follows_data and not noted(now, "Doubted")
    assert holds(now, "I", days.true_i.iloc[-1]) and now.table.value["effective_r"] < 0.9


def test_a_downward_revision_larger_than_all_the_counts_is_dropped(epidemic, estimate, rising):
    days = epidemic()
    days.loc[30, "cases"] = -2 * days.cases.sum()
    now = estimate(days)
    assert now.table.value["I"] == pytest.approx(rising.table.value["I"], rel=0.05)
    assert noted(now, "negative")
