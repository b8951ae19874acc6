from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.policies import tuning
from epi_envs.policies.baselines import best_fixed, best_threshold, scenario_policies
from epi_envs.policies.policy import Schedule, Steer
from epi_envs.policies.rollout import rollout


def cost(task, policy):
    return rollout(task, policy, 2).objective[0]


def test_continuous_fixed_levels_are_as_good_as_scipys():
    task = make_task("hcv", continuous=True)
    bounds = [(lever.low, lever.high) for lever in task.levers]
    best = minimize(lambda x: cost(task, Schedule([x])), [0.57, 0.2], bounds=bounds)
    assert best.fun < 13_286.4 - 200  # the best of the scenario's levels
    assert cost(task, best_fixed(task)) == pytest.approx(best.fun, rel=1e-5)


def test_many_levers_are_searched_without_trying_every_combination(monkeypatch):
    """Neighbouring levers share a cost, so that none can be chosen alone."""
    m = Model("chain", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 9, role="susceptible"), m.compartment("I", 1, role="infected")
    m.flow(S, I, 0)
    levers = [m.lever(f"u{i}", "1") for i in range(7)]
    for first, second, aim in zip(levers, levers[1:], (3, 5, 6, 2, 1, 4), strict=False):
        m.costs(intervention=(first + second - aim) ** 2 + 0.1 * (first - 1.2) ** 2)
    m.scenario(
        "default", steps=2, step_length=1, levers={n: {"levels": range(5)} for n in m.levers}
    )
    task, played = Task.create(m), []
    every = np.array(list(product(range(5), repeat=7)))
    lowest = rollout(task, Steer(task, every), len(every)).objective.min()

    def counted(*arguments, copies):
        played.append(copies)
        return rollout(*arguments, copies=copies)

    monkeypatch.setattr(tuning, "rollout", counted)
    assert cost(task, best_fixed(task)) == pytest.approx(lowest)
    assert sum(played) < len(every) / 8


@pytest.mark.parametrize(
    ("env", "exhaustive"),
    [("sir-stringency", 225.44), ("sir-stringency-continuous", 232.90), ("hcv", 12_422.5)],
)
def test_the_threshold_search_is_as_good_as_trying_every_rising_pair(env, exhaustive):
    task = make_task(env)
    assert cost(task, best_threshold(task, best_fixed(task))) <= exhaustive


def test_the_best_fixed_levels_of_covid_by_age_are_those_of_the_specification():
    task = make_task("covid-ages", multi_discrete=False)
    fixed = best_fixed(task)
    assert fixed.targets.tolist() == [0, 0, 0.75, 0, 0, 1, 0.5]
    assert cost(task, fixed) == pytest.approx(18_936.4, rel=1e-5)


def test_everything_closes_when_hospitals_fill_and_opens_once_they_have_emptied():
    task = make_task("covid-ages", multi_discrete=False)
    path = rollout(task, scenario_policies(task)["close-when-hospitals-fill"], 2, record=True)
    states, levels = path.trajectories.states[:-1, 0], path.trajectories.levels[:, 0]
    patients = states[:, [name.startswith("H_") for name in task.model.compartments]].sum(axis=1)
    closed, expected = False, []
    for load in patients / (0.00106 * task.population):
        closed = load >= (0.25 if closed else 0.5)
        expected.append([float(closed)] * 3 + [1.0] * 4)
    assert levels.tolist() == expected and 0.1 < levels[:, 0].mean() < 0.9
