"""One-off costs, last-day limits and exact budgets, in single precision."""

import jax
import numpy as np
import pytest

import epi_envs.jax
from epi_envs.declare import Model, where


def test_the_edges_of_steps(episode):
    m = Model("edges", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 900, role="susceptible"), m.compartment("I", 100, role="infected")
    u = m.lever("u", "share")
    m.flow(S, I, 1e-9 * (1 - u))
    m.flow(I, S, 0.01)
    m.costs(intervention=where(u > 0, 1000, 0))
    m.one_off(intervention=3000 * (m.change(u) > 0))
    m.limit("end", where(m.time >= 42, I, 0), at_most=10)
    m.scenario("default", steps=6, step_length=7, params={"discount_rate": 0}, levers={"u": [0, 1]})
    env, _ = epi_envs.jax.make(m, budget=27)
    info = jax.jit(lambda: episode(env, jax.random.key(0), np.array([1, 1, 0, 1, 1, 1])))()[2]
    assert np.array(info["intervention_cost"]) == pytest.approx([10, 7, 0, 10, 0, 0], rel=1e-5)
    assert np.array(info["excess_end"]) == pytest.approx(
        [*[0] * 5, 100 / np.e**0.42 - 10], rel=1e-4
    )
