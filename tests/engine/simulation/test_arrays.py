"""Loops over strata and JAX's arrays give what the expressions do when written out."""

import ctypes
from functools import reduce

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epi_envs.declare import Model
from epi_envs.engine.problem.families import families
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import kernel
from epi_envs.engine.simulation.compiling import compiler, strata_loops
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.simulation.step import Step
from epi_envs.engine.symbolic.bundles import bundles
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import (
    as_expr,
    cos,
    evaluate,
    maximum,
    minimum,
    symbol,
    symbols_in,
    unrolled,
    where,
)
from epi_envs.engine.symbolic.expr.strata import Strata, Stratified
from epi_envs.jax.arrays import unpacked
from epi_envs.jax.environment import Environment
from epi_envs.jax.operations import Arithmetic
from epi_envs.models.covid_regions import declared
from epi_envs.policies.control.shooting import programs
from epi_envs.policies.control.shooting.shooter import Shooter

COUNT = 10
PLACE = Strata("place", tuple(map(str, range(COUNT))))
X, Y = (PLACE.of([symbol(f"{name}{i}") for i in range(COUNT)]) for name in "xy")
MATRIX = Stratified((PLACE, PLACE), [symbol(f"m{i}") for i in range(COUNT**2)])
FAMILIES = [list(X), list(Y), list(MATRIX.array.flat), [symbol("k")]]
SYMBOLS = [x for family in FAMILIES for x in family]
RING = np.eye(COUNT) - 0.5 * np.roll(np.eye(COUNT), 1, axis=0)
RING[0] = np.arange(COUNT)  # rows of unequal length, and one weight of 1
UNARY = [
    cos,
    lambda a: MATRIX @ a,
    lambda a: MATRIX.T @ a,
    lambda a: RING @ a,
    lambda a: a * symbol("k") + 0.5 * a,
    lambda a: a * PLACE.of(range(COUNT)),
    lambda a: a - a.sum(),
    lambda a: a * reduce(lambda so_far, x: x - so_far, a),
    lambda a: maximum(a) - a * minimum(a),
    lambda a: a + a[3],
    lambda a: PLACE.of(list(a)[::-1]),
    lambda a: PLACE.of([1, *list(a)[:-1]]),
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a * b,
    lambda a, b: a * (a @ b),
    lambda a, b: a * (a.sum() - b.sum()),
    lambda a, b: where(a < b - 0.1, a, 2 * b),
]
quantities = st.recursive(
    st.sampled_from([X, Y]),
    lambda inner: (
        st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
        | st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, g, a: f(g(a)), *[st.sampled_from(UNARY)] * 2, inner)
    ),
    max_leaves=6,
)
POINTS = np.random.default_rng(0).uniform(-1, 1, (len(SYMBOLS), 8))


def in_numpy(roots, points):
    found = evaluate(unrolled(roots), dict(zip(SYMBOLS, points, strict=True)))
    return np.array([np.broadcast_to(x, points.shape[1:]) for x in found])


@pytest.mark.parametrize("lanes", ["own matrices", "one matrix", "one lane"])
@given(first=quantities, second=quantities)
def test_loops_compute_what_numpy_does_even_in_place(lanes, first, second):
    points = POINTS[:, : 1 if lanes == "one lane" else 8].copy()
    if lanes == "one matrix":
        points[2 * COUNT : -1] = points[2 * COUNT : -1, :1]
    roots = [as_expr(x) for x in (*first, *second)]
    expected = in_numpy(roots, points)
    slots = {x: (0, row) for row, x in enumerate(SYMBOLS)}
    program = {(0, row): x for row, x in enumerate(roots)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(strata_loops, "_CACHED", 50)
        compiled = compiler.Compiled({"run": (program, slots)}, points.shape[1], FAMILIES)
    run = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(compiled.addresses["run"])
    run(points.ctypes.data, None, None)
    np.testing.assert_allclose(points[: len(roots)], expected, 1e-9, 1e-9)


@settings(max_examples=15)
@given(quantities)
def test_so_do_jaxs_arrays(quantity):
    roots, point = [as_expr(x) for x in quantity], POINTS[:, 0]
    arrays = [*np.split(point[:-1], [COUNT, 2 * COUNT]), point[-1]]
    with jax.enable_x64(True):
        math = Arithmetic(float)
        found = jax.jit(lambda given: math.evaluate(roots, unpacked(FAMILIES, given)))(arrays)
    np.testing.assert_allclose(found, in_numpy(roots, point), 1e-9, 1e-9)


@given(quantities)
def test_the_derivative_of_a_matrix_product_is_that_of_its_terms(quantity):
    roots = [as_expr(x) for x in quantity]
    ours, written_out = (
        gradient([*zip(exprs, range(1, COUNT + 1), strict=True)], SYMBOLS)
        for exprs in (roots, unrolled(roots))
    )
    np.testing.assert_allclose(in_numpy(ours, POINTS), in_numpy(written_out, POINTS), 1e-9, 1e-9)


def towns():
    """Nine towns of two ages, with a pulse, a supply, a limit and a season."""
    m = Model("towns", time_unit="day", health_unit="QALY", wtp=1000)
    town, age = m.strata("town", range(9)), m.strata("age", ["young", "old"])
    people = town.of([4000 + 500 * i for i in range(9)]) * age.of([2, 1])
    moving = 0.8 * np.eye(9) + 0.2 * np.random.default_rng(0).dirichlet([1] * 9, 9)
    travel = m.parameter("travel", moving, "1", over=(town, town))
    S = m.compartment("S", people, role="susceptible")
    I = m.compartment("I", town.of([40] * 9) * age.of([1, 1]), role="infected")
    R = m.compartment("R", 0, over=(town, age))
    closure, shares = m.lever("closure", "share", over=town), m.lever("doses", "share", over=age)
    met = travel @ ((1 - closure) * (travel.T @ I.sum(age)))
    infection = m.flow(S, I, (1 + 0.2 * cos(m.time / 9)) * met / 40_000)
    m.flow(I, R, age.of([0.2, 0.15]))
    m.flow(S, R, m.supply("d", 0.01, shares))
    m.pulse(S[2], R[2], 0.3, at=[10])
    m.limit("beds", I.sum(age), 3000)
    m.costs(intervention=(900 * closure * closure).sum(), health=0.01 * I.sum())
    m.report("cases", new=infection.sum(age))
    m.scenario("default", steps=5, step_length=7, levers={"closure": [0, 0.5], "doses": [0, 1]})
    return m


def played(task, count=8):
    simulator = Simulator(task, count)
    simulator.reset(0)
    actions = np.random.default_rng(0).uniform(-1, 0.4, (task.steps, count, len(task.levers)))
    return np.array([np.hstack([x, y.T]) for x, y in (simulator.step(a)[:2] for a in actions)])


@pytest.fixture
def looping(monkeypatch):
    def begin():
        monkeypatch.setattr(compiler, "_WRITTEN_OUT", 0)
        monkeypatch.setattr(kernel, "_kernels", type(kernel._kernels)())
        monkeypatch.setattr(programs, "_kept", programs.Programs)

    return begin


def test_a_model_keeps_the_fingerprint_and_the_draws_that_it_had_written_out(looping):
    """The figures are those of commit 03553e2, in which `@` was a chain of sums."""
    task = Task.create(towns(), continuous=True, stochastic=True, surveillance=True, budget=0.02)
    written_out = played(task)
    looping()
    assert task.fingerprint.startswith("fee03d2e15a89e40")
    infections = len(Simulator(task).bounds) + 2
    assert written_out[..., infections].sum() == 954072
    np.testing.assert_allclose(played(task), written_out, 1e-6, 1e-6)


def test_planners_get_the_same_gradient_from_loops(looping):
    task = Task.create(towns(), continuous=True)
    levels = np.random.default_rng(0).uniform(0, 0.45, (1, 3, task.steps, len(task.levers)))

    def slopes():
        shooter = Shooter(task)
        return shooter.gradients(shooter.initial_state(), levels)[1]

    written_out = slopes()
    looping()
    assert np.abs(written_out).min() > 0
    np.testing.assert_allclose(slopes(), written_out, 1e-8)


def country(count, **keywords):
    names = [f"r{i}" for i in range(count)]
    commuters = np.random.default_rng(0).integers(1, 900, (count, count)) * (1 - np.eye(count))
    people = [90_000 + 7000 * i for i in range(count)]
    model = declared("invented", names, people, commuters.tolist(), names[:1])
    return Task.create(model, continuous=True, **keywords)


def test_the_code_of_a_step_does_not_grow_with_the_regions():
    def sizes(count):
        task = country(count, stochastic=True, surveillance=True)
        step = Step(task)
        for program in (step.begin, step.substep, step.leap, step.finish, step.observation):
            symbols = sorted(symbols_in(*program.values()), key=str)
            yield len(bundles(program.values(), set(symbols), families(task.model, symbols)))

    assert list(sizes(13)) == list(sizes(20))


def test_in_jax_each_region_meets_its_own_chance_as_it_does_natively():
    task = country(8, stochastic=True, surveillance=True).with_params({"importation": 1e-3})
    env, count, action = Environment(task), 600, np.full(16, -0.5)
    keys = jax.random.split(jax.random.key(0), count)
    state = env.reset(keys[0])[1]

    def twice(key):
        first = env.step_env(key, state, action)[1]
        return env.step_env(jax.random.fold_in(key, 1), first, action)[0]

    ours = np.array(jax.jit(jax.vmap(twice))(keys))
    simulator = Simulator(task, count)
    simulator.reset(0)
    theirs = [simulator.step(np.tile(action, (count, 1)))[0] for _ in range(2)][1]
    cases = [env.observation_names.index(f"log_cases_r{i}_lag0") for i in range(8)]
    loads = [env.observation_names.index(f"hospital_r{i}_load") for i in range(8)]
    ours, theirs = (x[:, cases + loads] for x in (ours, theirs))
    assert np.abs((ours.mean(0) - theirs.mean(0)) / theirs.std(0)).max() < 0.25
    np.testing.assert_allclose(ours.std(0), theirs.std(0), 0.2)
    assert np.abs(np.corrcoef(ours.T) - np.corrcoef(theirs.T)).max() < 0.25
