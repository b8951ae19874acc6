"""Declarations over strata, against the same equations in NumPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs import InputError
from epi_envs.declare import Model, exp, total, where
from epi_envs.engine.problem.checks import check_declaration
from epi_envs.engine.problem.task import Task


class Country:
    def __init__(self, ages=2, regions=2, seed=0):
        random = np.random.default_rng(seed).uniform
        self.m = m = Model("country", time_unit="day", health_unit="QALY", wtp=1)
        self.age = age = m.strata("age", ["0-19", "20-64", "65+"][:ages])
        self.region = region = m.strata("region", ["north", "south", "east"][:regions])
        self.numbers = starts, mixing, travel, risk = (
            random(1, 99, (2, ages, regions)), random(0, 1, (ages, ages)),
            random(0, 1, (regions, regions)), random(0, 1, ages),
        )  # fmt: skip
        self.S = S = m.compartment("S", starts[0], role="susceptible", over=(age, region))
        self.I = I = m.compartment("I", starts[1].T, role="infected", over=(region, age))
        self.C = m.parameter("C", mixing, "1/day", over=(age, age))
        T = m.parameter("T", travel, "1", over=(region, region))
        self.risk = m.parameter("risk", risk, "1", over=age)
        u = m.lever("u", "share", over=region)
        force = self.risk * exp(-u) * (T @ (self.C @ I)) / (S + I).sum(age)
        m.costs(health=total(m.flow(S, I, where(I > 50, force, force / 2))))
        m.scenario("default", steps=2, step_length=1, levers={"u": {"levels": [0, 1]}})

    def task(self, **keywords):
        check_declaration(self.m)
        return Task.create(self.m, **keywords)


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 99))
def test_dimensions_match_by_name(ages, regions, seed):
    country = Country(ages, regions, seed)
    (S, I), mixing, travel, risk = country.numbers
    u, task = np.linspace(0.2, 1, regions), country.task()
    force = risk[:, None] * np.exp(-u) * (mixing @ I @ travel.T) / (S + I).sum(axis=0)
    infected = S * np.where(I > 50, force, force / 2)
    found = task.evaluate(
        [*task.equations.derivative, task.equations.cost_rates["health"]], levers=u
    )
    assert found == pytest.approx([*-infected.ravel(), *infected.T.ravel(), infected.sum()])


def test_each_stratum_has_a_name_and_knows_its_labels():
    country = Country(ages=3)
    compartment = country.m.compartments[country.S["65+", "south"].value]
    assert (compartment.name, compartment.group) == ("S_65plus_south", "S")
    assert compartment.stratum == (("age", "65+"), ("region", "south"))
    assert country.S[:, "south"][-1] is country.S[2]["south"] is country.S["65+", 1]


def test_one_entry_sets_all_strata_and_a_stratums_own_wins():
    scenario = {
        "params": {
            "risk_0_19": 9,
            "risk": {"value": [1, 2], "source": "cited"},
            "C": {"20-64": [3, 4]},
        },
        "levers": {"u_south": {"levels": [0, 2]}},
        "priors": {"risk": {"distribution": "normal", "spread": 1}, "risk_0_19": None},
        "policies": {"all": {"u": [0, 1]}, "one": {"u": {"south": 1}}},
    }
    country = Country()
    task = country.task(scenario=scenario)
    assert [task.values[name] for name in ("risk_0_19", "risk_20_64", "C_20_64_0_19")] == [9, 2, 3]
    assert task.values["C_0_19_20_64"] == country.numbers[1][0, 1]
    assert task.scenario.params["risk_20_64"].source == "cited"
    assert [lever.high for lever in task.levers] == [1, 2]
    assert list(task.scenario.priors) == ["risk_20_64"]
    assert task.scenario.policies == {
        "all": {"u_north": (0, 1), "u_south": (0, 1)},
        "one": {"u_south": (1,)},
    }
    labelled = pd.DataFrame([[1, 2], [3, 4]], ["20-64", "0-19"], ["0-19", "20-64"])
    assert task.with_params({"C": labelled}).values["C_0_19_20_64"] == 4


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda c: c.C * c.risk, "by row or by column"),
        (lambda c: c.risk @ c.S.sum(c.age), "sums over age"),
        (lambda c: np.eye(2) @ c.S, "which dimension"),
        (lambda c: c.S * [1, 2], "needs 2 × 2 values"),
        (lambda c: c.S["20-65"], "Did you mean '20-64'"),
        (lambda c: c.m.reward("own", per_time=c.I), r"\.sum\(\)"),
        (lambda c: c.m.flow(None, c.S, 10), "whole total in every stratum"),
        (lambda c: c.m.parameter("p", [1, 2, 3], "1", over=c.age), "needs 2 values"),
        (lambda c: c.m.parameter("p", {"0-19": 1}, "1", over=c.age), "no value for the age 20-64"),
        (lambda c: c.m.parameter("p", 1, "1", over="age"), "what `strata`"),
        (lambda c: c.m.parameter("risk_0_19", 1, "1"), "already in use"),
        (lambda c: c.m.strata("sex", ["f", "f"]), "labels that differ"),
        (lambda c: c.task(params={"C": [1, 2]}), "needs 2 × 2 values"),
        (lambda c: c.task(params={"risk": [1, -1]}), "risk_20_64"),
        (lambda c: c.task(scenario={"policies": {"p": {"u": {"west": 1}}}}), "no stratum 'west'"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(Country())
