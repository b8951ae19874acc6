"""COVID-19 by region, against the figures of a separate implementation."""

import numpy as np
import pytest

import epi_envs
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies.control import national_plan, optimal_plan
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout

# A closure and a request for doses, the same in every region.
FIXED = [(0, 0), (0, 1), (0.25, 1)]


def fixed_costs(task, **params):
    held = [Schedule([np.repeat(levels, len(task.levers) // 2)]) for levels in FIXED]
    return [rollout(task, policy, params=params).objective[0] for policy in held]


def test_belgium_at_fixed_levels():
    costs = fixed_costs(make_task("covid-regions"))
    assert costs == pytest.approx([2970.39, 1521.18, 1810.36], rel=1e-4)


def test_italy_at_fixed_levels(public_data):
    files = [public_data / "regions" / f"italy_{x}.csv" for x in ("regions", "commuting")]
    task = make_task(epi_envs.regional_model(*files, outbreak=["Lodi", "Bergamo"]))
    assert fixed_costs(task) == pytest.approx([2586.00, 437.43, 1664.70], rel=1e-4)
    assert fixed_costs(task, R0=2.2) == pytest.approx([3574.34, 1342.75, 1949.92], rel=1e-4)


def test_the_best_plans_by_region_and_for_the_nation():
    task = make_task("covid-regions-continuous")
    assert optimal_plan(task).objective == pytest.approx(665.74, rel=1e-3)
    national = national_plan(task)
    assert national.objective == pytest.approx(1129.79, rel=1e-3)
    assert not np.ptp(national.levels[:, :11], axis=1).any()
    assert (national.levels[:, 11:] == 1).all()


def test_the_outbreak_starts_in_one_region_and_each_is_as_likely():
    task = make_task("covid-regions-uncertain")
    simulator = Simulator(task, 2200)
    simulator.reset(0)
    struck = simulator.state[:, [name.startswith("I_") for name in task.model.compartments]] > 0
    assert (struck.sum(axis=1) == 1).all()
    assert np.abs(struck.sum(axis=0) - 200).max() < 45
