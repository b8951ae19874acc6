"""Pictures by stratum, against the numbers that the environment itself gives."""

import gymnasium as gym
import numpy as np
import pytest

from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.charts import charts_of, course
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Steer
from epi_envs.policies.rollout import rollout

ELDERS_FIRST = [0, 1, 3, 0, 0, 0, 2]


def test_doses_by_age_add_up_to_those_that_the_willing_got():
    task = make_task("covid-ages")
    played = rollout(task, Steer(task, [0, 0, 0.75, 0, 0.5, 0, 0.5]), record=True).trajectories
    chart = charts_of(task)["Doses a day"]
    times, doses = course(task, list(chart.series.values()), played.states, played.levels)
    doses = doses.mean(axis=2)
    waiting = [list(task.model.compartments).index(name) for name in task.model.groups["W"]]
    given = played.states[0, 0, waiting] - played.states[-1, 0, waiting]
    assert list(chart.series) == ["0-19", "20-49", "50-69", "70+"]
    assert np.trapezoid(doses, times) == pytest.approx(given, rel=0.03)
    assert not doses[:, times < 303].any()


def test_each_frame_of_a_batch_shows_its_own_hospitals_beds_and_levers():
    envs = gym.make_vec("epi/CovidAges-v0", 2, render_mode="rgb_array")
    envs.reset(options={"params": {"beds": [0.001, 0.002]}})
    empty = envs.render()[1]
    for _ in range(8):
        envs.step([[0] * 7, ELDERS_FIRST])
    assert envs.render()[1].shape == empty.shape
    panels = envs._viewer._panels
    hospital, (beds,) = panels.charts[0].collections, panels.charts[0].lines
    patients = sum(count[1] for name, count in envs.state.items() if name.startswith("H_"))
    assert len(hospital) == 4
    assert hospital[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(patients)
    assert beds.get_ydata() == pytest.approx(0.002 * 11_727_682)
    (shades,) = panels.levers.collections
    assert shades.get_array()[:, -1].tolist() == [0, 25, 75, 0, 0, 0, 100]


def test_text_has_a_line_for_each_name_with_strata():
    env = gym.make("epi/CovidAges-v0", render_mode="ansi")
    env.reset()
    env.step(ELDERS_FIRST)
    lines = env.render().splitlines()
    assert "  schools 0  work 0.25  leisure 0.75" in lines
    assert "  doses  0-19: 0  20-49: 0  50-69: 0  70+: 1" in lines


def test_a_model_that_declares_no_chart_gets_its_roles_by_stratum():
    m = Model("towns", time_unit="day", health_unit="QALY", wtp=1)
    town = m.strata("town", ["north", "south"])
    S = m.compartment("S", [90, 40], role="susceptible", over=town)
    E, I = (m.compartment(name, [1, 3], role="infected", over=town) for name in "EI")
    m.flow(S, E, 0.001 * I * (1 - m.lever("u", "share")))
    m.flow(E, I, 0.2)
    m.scenario("default", steps=2, step_length=1, levers={"u": {"levels": [0, 1]}})
    task = Task.create(m)
    charts = charts_of(task)
    assert list(charts) == ["Infected", "Susceptible"]
    assert task.evaluate(list(charts["Infected"].series.values())) == [2, 6]
    assert charts_of(make_task("hcv")) == {}
