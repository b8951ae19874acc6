"""A run knows the equations that it was trained on."""

import json

import gymnasium as gym
import pytest

from epi_envs.envs.registry import ENTRIES

MODULE = """
import epi_envs
from epi_envs.declare import Model

m = Model("flu", time_unit="day", health_unit="QALY", wtp=100)
S = m.compartment("S", 990, role="susceptible")
I = m.compartment("I", 10, role="infected")
distance = m.lever("distance", "share")
m.flow(S, I, {transmission} * (1 - distance) * I / 1000)
m.flow(I, S, 0.1)
m.costs(intervention=5000 * distance**2, health=I)
m.scenario("default", steps=5, step_length=7, levers=dict(distance=[0, 0.5]))
epi_envs.register(m, "my/Flu-v0")
"""


@pytest.mark.parametrize(("edited", "noticed"), [("0.6", True), ("(0.1 + 0.1)", False)])
def test_changed_equations_are_noted_and_not_resumed(cli, own_registry, edited, noticed):
    def declare(transmission):
        for key in [key for key in gym.registry if key.startswith("my/Flu")]:
            del gym.registry[key]
        for name in [name for name in ENTRIES if name.startswith("flu")]:
            del ENTRIES[name]
        exec(MODULE.format(transmission=transmission), {})

    declare(0.2)
    assert cli("train", "--env", "flu", "--steps", 40, "--out", "run").code == 0
    declare(edited)
    skipped = [word for name in ("staged", "rule", "threshold") for word in ("--skip", name)]
    scored = cli("evaluate", "--run", "run", *skipped, "--no-report", "--json")
    assert ("equations" in " ".join(json.loads(scored.out)["notes"])) == noticed
    resumed = cli("train", "--resume", "run")
    assert (resumed.code, "equations of flu have changed" in resumed.err) == (2 * noticed, noticed)
