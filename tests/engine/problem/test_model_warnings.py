"""Quiet mistakes get a warning, and the same thing done rightly gets none."""

import warnings

import pytest

from epi_envs import InputError
from epi_envs.declare import ModelWarning, minimum
from epi_envs.engine.problem.checks import check_declaration
from epi_envs.envs.registry import BUILT_IN, declaration


def waning(t, rate):
    t.m.flow(t.R, t.S, rate)


def yearly(t):
    return t.m.parameter("w", 1, "1/year")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda t: waning(t, yearly(t)), "w is given in years.*365 days to the year"),
        (lambda t: waning(t, t.gamma + 0.5 * yearly(t) * t.I / 1e6), "w is given in years"),
        (lambda t: waning(t, 1 / t.m.parameter("d", 3, "months")), "d is given in months"),
        (lambda t: waning(t, t.m.parameter("w", 1, "per week")), "7 days to the week"),
        (lambda t: waning(t, t.m.parameter("v", yearly(t), "1/year")), "v is given in years"),
        (lambda t: t.m.costs(illness=t.m.parameter("c", 9, "$/year") * t.I), "c is given in years"),
        (lambda t: waning(t, 0.01 * t.R), "multiplied by R twice"),
        (lambda t: t.m.flow(None, t.S, t.gamma), "in people per day, but gamma"),
        (lambda t: t.m.flow(t.I, t.R, t.gamma), "declared twice"),
        (lambda t: waning(t, t.m.series("w", [1, 2, 3, 4])), "ends at time 3"),
    ],
)
def test_a_quiet_mistake_is_named_at_the_users_line(town, mistake, message):
    mistake(town)
    with pytest.warns(ModelWarning, match=message) as caught:
        town.task()
    assert [each.filename.endswith("conftest.py") for each in caught] == [True]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "right",
    [
        lambda t: waning(t, yearly(t) / 365),
        lambda t: waning(t, minimum(yearly(t), 3) * (1e3 / 365.25)),
        lambda t: waning(t, yearly(t) / t.m.parameter("days", 365, "day/year")),
        lambda t: waning(t, yearly(t) / t.m.parameter("days", 365, "1")),
        lambda t: waning(t, t.m.parameter("v", yearly(t) / 365, "1/day")),
        lambda t: t.m.costs(health=t.m.parameter("lost", 9, "years") * t.infection),
        lambda t: t.m.flow(t.R, t.S, total=0.01 * t.R),
        lambda t: t.m.flow(None, t.S, t.gamma * t.size),
        lambda t: waning(t, t.m.series("w", [1, 2, 3, 4], every=7)),
        lambda t: waning(t, t.m.series("w", {0: 1, 5: 2})),
    ],
)
def test_what_is_right_passes_in_silence(town, right):
    right(town)
    assert town.task().population == 1000


def test_the_built_in_models_raise_no_doubt():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name in BUILT_IN:
            check_declaration(declaration(name))
    assert not caught


def test_random_transitions_need_whole_people(town):
    shares = {"size": 1, "seeds": 0.01}
    assert town.task(params=shares).population == 1
    with pytest.raises(InputError, match="as shares do"):
        town.task(params=shares, stochastic=True)
    with pytest.warns(ModelWarning, match="none of its 0.4 infected"):
        town.task(params={"seeds": 0.4}, stochastic=True)


@pytest.mark.parametrize(
    ("name", "description", "role", "warned"),
    [
        ("D", "", "other", True),
        ("gone", "died in hospital", "other", True),
        ("covid_deaths", "", "other", True),
        ("D", "dead", "dead", False),
        ("D", "diagnosed", "other", False),
        ("X", "recovered or dead", "other", False),
        ("X", "missed the deadline", "other", False),
    ],
)
def test_the_dead_need_their_role(town, recwarn, name, description, role, warned):
    town.m.flow(town.I, town.m.compartment(name, 0, description, role=role), 0.01)
    town.task()
    assert ["role='dead'" in str(each.message) for each in recwarn] == [True] * warned
