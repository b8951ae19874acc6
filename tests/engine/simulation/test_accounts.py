"""Costs by stratum, against the same model with one stratum's costs alone."""

import numpy as np
import pytest

from epi_envs.declare import Model, maximum
from epi_envs.engine.problem.division import Division
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.memory import Recall

PEOPLE = {"north": [3000, 1000], "Côte d'Or": [500, 1500]}
SHARES = {"north": 4005 / 6010, "Côte d'Or": 2005 / 6010}


def towns(charged=lambda cost: cost, national=1.0):
    """Every kind of cost by region or by region and age, and one of each that has no strata."""
    m = Model("towns", time_unit="day", health_unit="QALY", wtp=100)
    region, age = m.strata("region", PEOPLE), m.strata("age", ["young", "old"])
    S = m.compartment("S", PEOPLE, role="susceptible", over=(region, age))
    I = m.compartment("I", [5, 5], role="infected", over=region)
    u, alert = m.lever("u", "share", over=region), m.lever("alert", "share")
    new = m.flow(S, I, 4e-5 * (1 - u / 2) * (1 - alert / 4) * (I + I.sum()))
    m.flow(I, None, 0.1)
    jabs = m.pulse(S, None, 0.1 * u, at=3)
    m.costs(intervention=charged(7 * jabs + 2 * u * S), health=charged(0.1 * new))
    m.costs(illness=charged(maximum(I - 20, 0)), intervention=national * (90 * alert + jabs.sum()))
    m.one_off(intervention=charged(500 * abs(m.change(u))), illness=national * 40)
    m.burden(health=charged(0.3 * I), illness=national * I.sum())
    m.report("cases", new=new.sum(age))
    m.report("ill", present=I, capacity=50)
    levels = {"levels": [0, 0.5, 1]}
    m.scenario(
        "default", steps=3, step_length=5, levers={"u": levels, "alert": levels},
        params={"discount_rate": 5},
    )  # fmt: skip
    return m


def played(model, **keywords):
    simulator = Simulator(Task.create(model, **keywords), 8)
    simulator.reset(0)
    plan = np.random.default_rng(0).uniform(size=(3, 8, 3))
    results = np.stack([simulator.step_levels(levels)[1] for levels in plan], axis=1)
    return dict(zip(simulator.result_names, results, strict=True))


@pytest.mark.parametrize(("stochastic", "tolerance"), [(False, 1e-4), (True, 0.01)])
def test_each_stratum_bears_its_own_costs_and_the_rest_by_head(stochastic, tolerance):
    found = played(towns(), stochastic=stochastic)
    summed = played(towns(lambda cost: cost.sum()), stochastic=stochastic)
    for name, values in summed.items():
        assert found[name] == pytest.approx(values, rel=1e-12)
    parts = {name: values for name, values in found.items() if name not in summed}
    assert list(parts) == [
        "net_cost_region_north", "net_cost_region_Côte_d_Or",
        "net_cost_age_young", "net_cost_age_old",
    ]  # fmt: skip
    north, south, young, old = parts.values()
    assert north + south == pytest.approx(found["net_cost"], rel=1e-12)
    assert young + old == pytest.approx(found["net_cost"], rel=1e-12)
    alone = towns(lambda cost: np.sum(cost["north"]), SHARES["north"])
    assert north == pytest.approx(played(alone, stochastic=stochastic)["net_cost"], rel=tolerance)


def test_a_small_stratums_sharp_cost_does_not_shorten_the_substeps():
    def infections(charged):
        m = Model("two", time_unit="day", health_unit="QALY", wtp=1)
        region = m.strata("region", ["large", "small"])
        S = m.compartment("S", 990, role="susceptible", over=region)
        I = m.compartment("I", 10, role="infected", over=region)
        m.flow(S, I, 3e-4 * (1 - m.lever("u", "share")) * I)
        m.costs(illness=charged(region.of([1e9, 0]) + maximum(I - 20, 0)))
        m.scenario("default", steps=1, step_length=5, levers={"u": [0, 1]})
        simulator = Simulator(Task.create(m))
        simulator.reset()
        return simulator.step(0)[1][simulator.result_names.index("infections")]

    assert infections(lambda cost: cost) == pytest.approx(infections(np.sum), rel=1e-13)


@pytest.mark.parametrize("surveillance", [False, True])
def test_a_division_gives_each_stratum_the_same_things_in_the_same_order(surveillance):
    scenario = {"observe_past_actions": True}
    task = Task.create(towns(), scenario=scenario, surveillance=surveillance, robust=surveillance)
    recall = Recall.of(task, [2])
    names = [*Simulator(task, 1).bounds, *recall.names]
    division = Division.of(task, "region", recall.columns)
    north, south = ([names[i] for i in own] for own in division.entries.own)
    how_often_missing = "missing_cases_north_lag0_mean_2"
    assert north == [name for name in names if "north" in name and name != how_often_missing]
    assert south == [name.replace("north", "Côte_d_Or") for name in north]
    assert {names[i] for i in division.entries.national} == {*names} - {*north, *south}
    assert (division.levers.own, division.levers.national) == (((0,), (1,)), (2,))
    assert division.alike


def test_strata_with_other_choices_are_not_alike():
    model = towns()
    levers = {name: {"levels": [0, 1]} for name in model.levers} | {"u_north": {"levels": [0, 0.5]}}
    model.scenario("default", steps=3, step_length=5, levers=levers)
    assert not Division.of(Task.create(model), "region").alike


def test_the_jax_form_has_the_same_parts():
    jax = pytest.importorskip("jax")
    from epi_envs.jax import Environment

    task = Task.create(towns(), continuous=True)
    simulator, env, key = Simulator(task, 1), Environment(task), jax.random.key(0)
    simulator.reset(0)
    action = np.array([0.5, -0.2, 0.1], np.float32)
    native = dict(zip(simulator.result_names, simulator.step(action[None])[1][:, 0], strict=True))
    info = env.step(key, env.reset(key)[1], action)[-1]
    for name in task.equations.accounts_by_key:
        assert info[name] == pytest.approx(native[name], rel=1e-4)
