"""Against the figures of a separate implementation (DOP853 at a tolerance of 1e-10)."""

import numpy as np
import pytest

from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies.baselines import scenario_policies
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout


def by_age(task, states, group):
    names = list(task.model.compartments)
    return states[..., [names.index(name) for name in task.model.groups[group]]]


@pytest.mark.parametrize(
    ("levels", "cost", "deaths"),
    [
        ([0] * 7, 20_855.0, 146_388),
        ([0.5] * 3 + [1] * 4, 24_296.6, 74_703),
        ([0, 0, 0.75, 0, 0, 1, 0.5], 18_936.4, None),
    ],
)
def test_reference_costs(levels, cost, deaths):
    task = make_task("covid-ages")
    played = rollout(task, Schedule([levels]), record=True)
    assert played.objective[0] == pytest.approx(cost, rel=1e-4)
    dead = by_age(task, played.trajectories.states[-1, 0], "D").sum()
    assert deaths is None or dead == pytest.approx(deaths, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "order"), [("oldest-first", [3, 2, 1, 0]), ("workers-first", [1, 2, 3, 0])]
)
def test_a_priority_serves_the_bands_in_turn_and_wastes_little(name, order):
    task = make_task("covid-ages")
    states = rollout(task, scenario_policies(task)[name], record=True).trajectories.states[:, 0]
    waiting = by_age(task, states, "W")
    half_served = (waiting < waiting[0] / 2).argmax(axis=0)
    assert np.argsort(half_served).tolist() == order
    made = 0.004 * task.population * (70 * 7 - 303)
    assert 0.9 * made < (waiting[0] - waiting[70]).sum() <= made


def test_in_proportion_serves_every_band_alike():
    task = make_task("covid-ages")
    played = rollout(task, scenario_policies(task)["in-proportion"], record=True)
    waiting = by_age(task, played.trajectories.states[:, 0], "W")
    assert waiting[60] / waiting[0] == pytest.approx([1 - 0.004 * (60 * 7 - 303) / 0.85] * 4)


def test_each_series_is_reported_with_its_own_delay_and_share():
    exact_cases = {"reports": {"cases": {"noise": 0}}}
    task = make_task(
        "covid-ages", scenario=exact_cases, params={"vaccine_day": 0}, surveillance=True
    )
    simulator = Simulator(task)
    simulator.reset(0)
    infections = []
    for _ in range(8):
        observation, results = simulator.step_levels([[0, 0, 0, 0, 0, 0, 1]])
        infections.append(results[simulator.result_names.index("infections"), 0])
    seen = dict(zip(simulator.bounds, observation[0].astype(float), strict=True))

    def share(entry):
        return 1e-9 ** ((1 - seen[entry]) / 2)

    people = {report.name: task.evaluate([report.size])[0] for report in task.reports}
    cases = sum(share(f"log_{n}_lag0") * people[n] for n in people if n.startswith("cases"))
    assert cases == pytest.approx(0.3 * infections[-2], rel=0.02)
    assert share("log_reported_0") * task.population == pytest.approx(cases, rel=1e-4)
    patients = by_age(task, simulator.state[0], "H").sum()
    assert seen["hospital_load"] == pytest.approx(patients / (0.00106 * task.population), rel=1e-3)
    waiting = by_age(task, simulator.state[0], "W")[-1]
    assert share("log_vaccinated_70plus_total") == pytest.approx(
        0.85 - waiting / 1_707_547, rel=1e-4
    )
    assert seen["log_vaccinated_0_19_total"] == pytest.approx(-1)
