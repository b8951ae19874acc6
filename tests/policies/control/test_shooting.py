"""The planners' own integrator and gradients, against the simulator and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs.engine.symbolic import expr
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.policies.control.plan import played
from epi_envs.policies.control.shooting.shooter import Shooter

TASKS = [
    ("sir-stringency", {}),
    ("sir-stringency", {"reward": "thresholds"}),
    ("sir-stringency", {"budget": 10}),
    ("malaria", {"continuous": True}),
    ("hcv", {"budget": 3000}),
]


@given(st.floats(0.2, 3), st.floats(0.2, 3))
def test_every_operation_has_the_derivative_of_a_finite_difference(a, b):
    x, y = expr.symbol("x"), expr.symbol("y")
    smooth = expr.exp(x * y) / (1 + x) - expr.log(y) * expr.cos(x) + expr.sqrt(x + y) + x**2.5
    root = expr.named("f", smooth + expr.where(x < 5, y * y, x) + expr.floor(x / 100))

    def value(a, b):
        return expr.evaluate([root], {x: a, y: b})[0]

    h = 1e-6
    expected = [value(a + h, b) - value(a - h, b), value(a, b + h) - value(a, b - h)]
    found = expr.evaluate(gradient([(root, 1)], [x, y]), {x: a, y: b})
    assert found == pytest.approx(np.array(expected) / (2 * h), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("env", "keywords"), TASKS)
def test_planners_and_the_simulator_agree_on_random_plans(short, env, keywords):
    task = short(env, 30, **keywords)
    shooter, random = Shooter(task), np.random.default_rng(0)
    positions = random.random((11, task.steps, len(task.levers)))
    if not task.continuous:
        positions = np.floor(positions * (shooter.space.last + 1))
    at_start = task.evaluate([task.equations.terminal_cost])[0]
    found = shooter.objective(shooter.initial_state(), positions[None])[0] - at_start
    real = [played(task, actions, "").objective for actions in shooter.space.actions(positions)]
    assert found == pytest.approx(real, rel=1e-3)


@pytest.mark.parametrize(("env", "keywords"), [*TASKS[:2], TASKS[3], ("hcv", {"budget": 1e9})])
def test_the_adjoint_equals_finite_differences(short, env, keywords):
    task = short(env, 12, **keywords)
    shooter, random = Shooter(task), np.random.default_rng(1)
    initial, space = shooter.initial_state(), shooter.space
    levels = space.low + random.uniform(0.4, 0.9, (1, 1, 12, len(task.levers))) * space.span
    direction = 1e-6 * random.normal(size=levels.shape) * space.span
    both = np.concatenate([levels + direction, levels - direction], axis=1)
    _, gradients = shooter.gradients(initial, levels)
    measured = [shooter.objective_of_levels(initial, both), shooter.gradients(initial, both)[0]]
    for slopes, ((up, down),) in zip(gradients, measured, strict=False):
        assert (slopes * direction).sum() == pytest.approx((up - down) / 2, rel=1e-4)


@given(seed=st.integers(0, 1000), memory=st.sampled_from([0, 0.7, 1]))
def test_rounding_keeps_levels_that_actions_can_reach(short, seed, memory):
    task = short("sir-stringency", 30)
    actions = np.random.default_rng(seed).integers(7, size=30)
    levels, space = played(task, actions, "").levels, Shooter(task).space
    rounded = space.positions(levels[None, None], space.initial[None], memory)
    assert played(task, space.actions(rounded)[0, 0], "").levels == pytest.approx(levels)
