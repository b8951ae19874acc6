"""A mistake in a user's declaration gets a message that names it."""

import math

import gymnasium as gym
import numpy as np
import pytest

import epi_envs
from epi_envs.declare import Model, cos
from epi_envs.envs.registry import make_task
from epi_envs.policies.baselines import do_nothing
from epi_envs.policies.rollout import rollout


class Draft:
    def __init__(self):
        self.m = m = Model("draft", time_unit="day", health_unit="QALY", wtp=1)
        self.S = m.compartment("S", 1000, role="susceptible")
        self.I = m.compartment("I", 0, role="infected")
        self.u = m.lever("u", "share")
        self.infection = m.flow(self.S, self.I, 0.01 * (1 - self.u))
        m.scenario("default", steps=10, step_length=2, levers={"u": {"levels": [0, 1]}})


@pytest.fixture
def draft(own_registry):
    return Draft()


def test_costs_equal_their_closed_form(draft):
    draft.m.costs(health=draft.infection, illness=draft.S * (1 + cos(0.7 * draft.m.time)))
    epi_envs.register(draft.m, "test/Draft-v0")
    task = make_task("test/Draft-v0")
    totals = rollout(task, do_nothing(task)).totals
    decay = 0.01 + 0.03 / 365
    plain, wave = ((1 - np.exp(-20 * rate)) / rate for rate in (decay, decay + 0.7j))
    assert totals["infections"] == pytest.approx(1000 * (1 - math.exp(-0.2)))
    assert totals["health_loss"] == pytest.approx(0.01 * plain)
    assert totals["illness_cost"] == pytest.approx(plain + wave.real)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda d: d.m.compartment("S", 1), "'S' is already in use"),
        (lambda d: d.m.compartment("R", 1), "no flow into or out of the compartment R"),
        (lambda d: d.m.compartment("R", -1), "initial_R"),
        (lambda d: d.m.compartment("R", 1, role="infectd"), "Did you mean 'infected'"),
        (lambda d: d.m.parameter("a b", 1, "1"), "cannot be a name"),
        (lambda d: d.m.parameter("a", math.nan, "1"), "Parameter a of draft"),
        (lambda d: d.m.lever("v", "1"), "lever v in no flow"),
        (lambda d: d.m.flow("S", d.I, 1), "'S' is not a compartment"),
        (lambda d: d.m.flow(d.I, d.I, 1), "two different places"),
        (lambda d: d.m.flow(d.I, d.S, "fast"), "In the flow I→S"),
        (lambda d: d.m.flow(d.I, d.S, d.u - 0.5), "flow from I to S.*not negative"),
        (lambda d: d.m.flow(d.I, d.S, 1 / d.I), "flow from I to S.*finite"),
        (lambda d: d.m.flow(d.I, d.S, math.exp(d.I)), "epi_envs.declare"),
        (lambda d: d.m.flow(d.I, d.S, np.arctan(d.I)), "epi_envs.declare"),
        (lambda d: d.m.flow(d.I, d.S, max(d.I, 1)), "epi_envs.declare"),
        (lambda d: d.m.flow(d.I, d.S, Draft().m.parameter("k", 1, "1")), "k belongs to another"),
        (lambda d: d.m.burden(health=d.u), "lever u in a burden"),
        (lambda d: d.m.scenarios.clear(), "no default scenario"),
        (lambda d: d.m.scenarios["default"].update(levers={}), "lever u has no levels"),
        (lambda d: d.m.scenarios["default"].update(priors={"x": {}}), "priors.x"),
    ],
)
def test_mistakes(draft, mistake, message):
    with pytest.raises(epi_envs.InputError, match=message):
        mistake(draft)
        epi_envs.register(draft.m, "test/Draft-v0")
    assert "test/Draft-v0" not in gym.registry


def test_ids_are_checked(draft):
    for id, message in (("Draft", "ending in a version"), ("epi/HCV-v0", "another model")):
        with pytest.raises(epi_envs.InputError, match=message):
            epi_envs.register(draft.m, id)
