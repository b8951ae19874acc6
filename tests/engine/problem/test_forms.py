"""What each form declares, and what a scenario or a keyword can change of it."""

import numpy as np
import pandas as pd
import pytest

from epi_envs import InputError
from epi_envs.declare import where
from epi_envs.engine.problem.parameters import drawn
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import symbol
from epi_envs.envs.registry import BUILT_IN, make_task

TIMES = np.array([0, 1, 2, 3, 7, 9, 27])


def over_time(task, name="x"):
    return task.evaluate(task.equations.bind([symbol(name)]), time=TIMES)[0].tolist()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"values": [1, 3, 2]}, [1, 3, 2, 2, 2, 2, 2]),
        ({"values": np.array([1, 3, 2]), "every": 2}, [1, 1, 3, 3, 2, 2, 2]),
        ({"values": {0: 1, 4: 3}, "interpolate": True}, [1, 1.5, 2, 2.5, 3, 3, 3]),
        ({"values": [1, 0], "times": [0, 2], "repeat": 7}, [1, 1, 0, 0, 1, 0, 0]),
        ({"values": [0, 2], "every": 2, "repeat": 4, "interpolate": True}, [0, 1, 2, 1, 1, 1, 1]),
        ({"values": pd.Series([1, 3]), "every": 7}, [1, 1, 1, 1, 3, 3, 3]),
        ({"values": pd.Series([1, 3], [0, 3])}, [1, 1, 1, 3, 3, 3, 3]),
        (
            {"values": pd.Series([1, 3], pd.date_range("2021", periods=2, freq="9D"))},
            [1] * 5 + [3] * 2,
        ),
        (
            {"values": pd.DataFrame({"week": [0, 1], "x": [1, 3], "y": 0})},
            [1] * 4 + [3] * 3,
        ),
    ],
)
def test_a_series_from_a_list_or_a_table(town, given, expected):
    town.m.flow(town.R, town.S, town.m.series("x", **given))
    assert over_time(town.task()) == expected


def test_a_scenario_replaces_a_series_and_keeps_its_table(town, write):
    town.m.flow(town.R, town.S, town.m.series("x", [1, 2]))
    table = write("date;mobility\n2021-03-01;0,5\n2021-03-04;0,25\n")
    file = write("series:\n  x: {values: table.csv, column: mobility}\n", "own.yaml")
    task = town.task(scenario=file)
    table.unlink()
    again = Task.create(town.m, **task.keywords())
    assert over_time(again) == [0.5] * 3 + [0.25] * 4
    assert again.fingerprint == task.fingerprint != town.task().fingerprint
    assert over_time(town.task(scenario={"series": {"x": {0: 4, 9: 5}}})) == [4] * 5 + [5] * 2
    with pytest.raises(InputError, match="is -1 at time 1"):
        town.task(scenario={"series": {"x": [1, -1]}})


def test_a_new_list_keeps_the_declared_spacing_and_period(town):
    town.m.flow(town.R, town.S, town.m.series("x", [1, 2], every=3, repeat=7))
    assert over_time(town.task(scenario={"series": {"x": [4, 5]}})) == [4, 4, 4, 5, 4, 4, 5]
    assert over_time(town.task(scenario={"series": {"x": [*range(10)]}})) == [0, 0, 0, 1, 2, 3, 9]


def test_what_is_derived_follows_its_parameters(town):
    task = town.task(params={"gamma": 0.1, "seeds": 30})
    assert task.evaluate([town.beta, town.S]) == pytest.approx([0.2, 970])
    assert task.with_params({"population": 1e4}).values["initial_I"] == pytest.approx(300)
    assert task.with_params(task.values | {"seeds": 5}).values["initial_S"] == 995
    stored = task.scenario.contents()
    stored["params"]["seeds"] = 40
    assert town.task(scenario=stored).values["initial_S"] == 960

    priors = town.task(scenario={"priors": {"seeds": {"distribution": "uniform", "spread": 5}}})
    draws = drawn(town.m, task.values, priors.scenario.priors, np.arange(9, dtype=np.uint64))
    assert np.ptp(draws["seeds"]) > 0
    assert draws["initial_S"] == pytest.approx(1000 - draws["seeds"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"params": {"beta": 1}}, "beta is derived from R0, gamma"),
        ({"params": {"initial_S": 1}}, "initial_S is derived from seeds, size"),
        ({"scenario": {"params": {"initial_I": 1}}}, "initial_I is derived from seeds"),
        ({"scenario": {"ranges": {"beta": {"low": 0, "high": 1}}}}, "beta is derived"),
        ({"scenario": {"ranges": {"R0": {"low": 3, "high": 1}}}}, "low must not be above high"),
        ({"params": {"seeds": 2000}}, "initial_S.*is -1000.*derived from seeds, size"),
        ({"params": {"R0": 100}}, "beta.*is 20"),
        ({"max_changes": -1}, "max_changes must be a whole number"),
        ({"max_changes": 1.5}, "max_changes must be a whole number"),
        ({"scenario": {"series": {"x": [1]}}}, "Unknown series or parameter 'x'"),
        ({"scenario": {"priorities": {"first": ["u"]}}}, "levers of one supply"),
        ({"scenario": {"rules": {"staged": [{"when": "otherwise"}]}}}, "built-in policy"),
    ],
)
def test_bad_keywords(town, keywords, message):
    with pytest.raises(InputError, match=message):
        town.task(**keywords)


def test_a_pulse_is_charged_and_counted_at_once(town):
    m = town.m
    doses = m.pulse(town.S, town.R, town.u, at=[3, 10])
    m.costs(intervention=where(town.u > 0.2, 5, 1) * (doses + town.infection) + 7 * town.u)
    m.counter("given", of=2 * doses)
    task, (pulse,) = town.task(), m.pulses
    terms = [pulse.costs["intervention"], pulse.counted["given"], m.cost_rates["intervention"]]
    expected = [5 * 495, 2 * 495, 5 * (0.4 * 0.5 * 9.9) + 3.5]
    assert task.evaluate(terms, levers=[0.5]) == pytest.approx(expected)
    assert task.population == 1000


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda t: t.m.pulse(t.S, t.R, 80, at=3), "share of 80"),
        (lambda t: t.m.pulse(t.S, t.R, 0.5, at=t.I), "I changes"),
        (lambda t: t.m.pulse(t.S, t.R, 0.5, at=-1), "Times begin at 0"),
        (lambda t: t.m.pulse(t.S, t.R, 0.5, at=1, every=0), "period above 0"),
        (lambda t: t.m.costs(illness=t.m.pulse(t.S, t.R, 0.5, at=1) ** 2), "only be multiplied"),
        (lambda t: t.m.flow(t.R, t.S, t.m.pulse(t.S, t.R, 0.5, at=1)), "charged in `costs`"),
        (lambda t: t.m.flow(t.S, t.R), "either a rate per person or a `total`"),
        (lambda t: t.m.flow(t.I, t.m.counter("C"), 0.1), "a counter holds none"),
        (lambda t: t.m.parameter("p", t.I / 2, "1"), "only parameters"),
        (lambda t: t.m.series("x", [1, np.nan]), "nan at time 1"),
        (lambda t: t.m.series("x", {3: 1, 5: 2}), "value at time 0"),
        (lambda t: t.m.series("x", [1, 2], times=[0, 0]), "times that rise"),
        (lambda t: t.m.series("x", [1, 2], times=[0]), "2 values for 1 times"),
        (lambda t: t.m.series("x", {0: 1}, every=7), "times twice"),
        (lambda t: t.m.series("x", [1, 2, 3], repeat=2), "period longer"),
        (lambda t: t.m.series("x", [[1], [2]]), "list of numbers"),
        (lambda t: t.m.lever("v", "1", says="cut by {amount}"), "level, percent"),
        (lambda t: t.m.vary(t.gamma, 1, 2), "must hold its value"),
        (lambda t: t.m.vary(t.beta, by=0.5), "not derived"),
        (lambda t: t.m.report("cases"), "either a flow"),
    ],
)
def test_mistakes(town, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(town)
        town.task()


def test_new_keywords_are_stored_and_change_the_fingerprint(town):
    plain, capped = town.task(), town.task(max_changes=2, multi_discrete=True)
    assert plain.fingerprint != Task.create(town.m, **capped.keywords()).fingerprint
    assert Task.create(town.m, **capped.keywords()).fingerprint == capped.fingerprint
    assert list(Simulator(capped).bounds)[-1] == "changes_left"
    assert not town.task(multi_discrete=True, continuous=True).multi_discrete
    assert town.task(scenario={"policies": {"rule": {"u": 1}}}).scenario.policies == {
        "rule": {"u": (1,)}
    }


def test_ranges_follow_the_value_and_leave_the_task_alone():
    task = make_task("chlamydia-uncertain")
    own = make_task("chlamydia-uncertain", scenario={"ranges": {"wtp": {"low": 0, "high": 2e5}}})
    assert own.ranges["wtp"].high == 2e5
    assert own.fingerprint == task.fingerprint
    declared = task.ranges["screening_price"]
    doubled = task.with_params({"screening_price": 110}).ranges["screening_price"]
    assert (declared.low, declared.high, declared.source) == (27.5, 82.5, "cited")
    assert (doubled.low, doubled.high, doubled.source) == (55, 165, "assumed")
    assert (
        "B1" in make_task("malaria", scenario="paper").ranges.keys() - make_task("malaria").ranges
    )


@pytest.mark.parametrize("env", BUILT_IN)
def test_every_price_has_a_range(env):
    model = make_task(env).model
    prices = {p.name for p in model.parameters.values() if p.currency and p.value}
    assert prices - model.ranges.keys() == {"wtp"}


def test_levels_in_words(town):
    assert make_task("hcv").in_words("sharing_reduction", 0.57) == "cut sharing by 57%"
    assert "at 25% of its full scale" in make_task("malaria").in_words("prevention", 0.06625)
    assert town.task().in_words("u", 0.5) == "set u to 50%"
