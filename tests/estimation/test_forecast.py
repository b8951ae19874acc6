import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import epi_envs
from epi_envs import InputError
from epi_envs.estimation.forecasts import QUANTILES, no_change, weighted_interval_score


def medians(table):
    return table.query("output_type_id == 0.5")["value"].to_numpy()


def weekly(days):
    return days.cases.to_numpy().reshape(-1, 7).sum(axis=1)


@pytest.mark.parametrize("truth", [-40, 95, 100, 131])
def test_the_score_is_the_weighted_sum_of_interval_scores(truth):
    """Equation 1 of Bracher and others (2021)."""
    law, alphas = norm(100, 20), np.array([0.02, 0.05, *np.arange(1, 10) / 10])
    low, high = law.ppf(alphas / 2), law.ppf(1 - alphas / 2)
    scores = high - low + 2 / alphas * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0))
    expected = (abs(truth - 100) / 2 + (alphas / 2 * scores).sum()) / 11.5
    assert weighted_interval_score(law.ppf(QUANTILES), truth) == pytest.approx(expected)


def test_no_change_spreads_as_a_random_walk_does():
    past = 1e4 + np.cumsum(np.random.default_rng(0).normal(0, 10, 5000))
    expected = norm(past[-1], 10 * np.sqrt([[1], [2], [3]])).ppf(QUANTILES)
    np.testing.assert_allclose(no_change(past, 3), expected, atol=1.5)


def test_the_layout_is_the_hubs(rising):
    table = rising.forecast(3)
    names = ["target", "horizon", "target_end_date", "output_type", "output_type_id", "value"]
    assert list(table) == names and len(table) == 3 * 23
    assert list(table.target_end_date.unique()) == list(pd.date_range("2024-03-17", None, 3, "7D"))
    assert list(table.output_type_id[:4]) == [0.01, 0.025, 0.05, 0.1]
    assert (np.diff(table.value.to_numpy().reshape(3, 23)) >= 0).all()
    pd.testing.assert_frame_equal(table, rising.forecast(3))


@pytest.mark.parametrize(("policy", "cut"), [("present", 0), ({"distancing": 0.3}, 0.3)])
def test_a_projection_is_what_those_levers_alone_would_bring(rising, epidemic, policy, cut):
    truth = weekly(epidemic(14, lambda day: 0.29 * (1 - cut * (day >= 70))))[-4:]
    table = rising.forecast(4, policy)
    np.testing.assert_allclose(medians(table), truth, rtol=0.1)
    assert table.attrs["kind"] == "projection" and table.attrs["label"].startswith("Projection")
    assert table.attrs["levels"] == {"distancing": pytest.approx([cut] * 4)}


def test_only_a_forecast_has_people_react(rising, epidemic, estimate):
    forecast, held = rising.forecast(), rising.forecast(policy="present")
    assert forecast.attrs["kind"] == "forecast" and "react" in forecast.attrs["label"]
    assert medians(forecast)[-1] < 0.7 * medians(held)[-1]
    unmoved = estimate(epidemic(), reaction=0).forecast()
    np.testing.assert_allclose(medians(unmoved), medians(held), rtol=0.03)


def test_levers_in_the_data_are_not_undone_by_a_further_reaction(epidemic, estimate):
    days = epidemic(9, lambda day: 0.29 * (1 - 0.4 * (day >= 56)), 5000, first="2026-01-05")
    days["distancing"] = 0.4 * (days.index >= 56)
    first, second = (
        medians(estimate(days, ["date", "cases", "distancing"], reaction=x).forecast(2, "present"))
        for x in (0, 0.9)
    )
    np.testing.assert_array_equal(first, second)


def test_nobody_is_taken_to_react_to_an_endemic_disease():
    steps = epi_envs.simulate("malaria").head(36)
    data = pd.DataFrame({"step": steps.step + 1, "infections": steps.infections.round()})
    table = epi_envs.estimate("malaria", data[:32], counts="new").forecast()
    np.testing.assert_allclose(medians(table), data.infections[32:], rtol=0.1)


def test_skill_is_that_of_the_forecasts_which_earlier_data_would_have_given(epidemic, estimate):
    days = epidemic(13)
    counts, own, naive = weekly(days), 0, 0
    for week in range(5, 13):
        table = estimate(days[: 7 * week], reaction=0).forecast(1, skill=False)
        own += weighted_interval_score(table.value.to_numpy(), counts[week])
        naive += weighted_interval_score(no_change(counts[:week], 1)[0], counts[week])
    now = estimate(days, reaction=0)
    skill = now.skill(1).loc["cases"]
    assert skill.forecasts == 8 and skill.relative_wis == pytest.approx(own / naive, rel=0.15)
    assert 'cases did better than "no change"' in now.forecast(1).attrs["skill"][0]


def test_the_fan_chart_draws_the_counts_and_the_median(rising, epidemic):
    figure = rising.plot()
    median, counts = (line.get_ydata() for line in figure.axes[0].lines[:2])
    np.testing.assert_array_equal(median, medians(rising.forecast()))
    np.testing.assert_allclose(counts, weekly(epidemic()))
    assert figure.get_suptitle().startswith("Forecast")


@pytest.mark.parametrize("steps", [0, 2.5, True, 10**6])
def test_the_steps_are_checked(rising, steps):
    with pytest.raises(InputError, match="whole number from 1"):
        rising.forecast(steps)
