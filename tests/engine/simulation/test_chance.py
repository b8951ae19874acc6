"""Random transitions, priors and reports, against exact simulation and closed forms."""

import numpy as np
import pytest
from scipy import stats

from epi_envs.engine.problem.seeds import Purpose, population_keys, seed_for
from epi_envs.engine.simulation import draws
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import evaluate, symbol
from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.policies.baselines import do_nothing
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout


def middling(task):
    return Schedule([[lever.levels[1] for lever in task.levers]])


@pytest.mark.parametrize("trials", [1, 7, 40, 1000, 10**6, 10**9])
@pytest.mark.parametrize("mean_share", [1e-9, 1e-5, 0.007, 0.01, 0.2, 0.5, 0.93])
def test_counts_are_binomial(trials, mean_share):
    n, p, u = map(symbol, "npu")
    chances = (np.arange(20_000) + 0.5) / 20_000
    with np.errstate(all="ignore"):
        given = {n: np.float64(trials), p: np.float64(mean_share), u: chances}
        (counts,) = evaluate([draws.binomial_quantile(n, p, u)], given)
    exact = stats.binom(trials, mean_share)
    assert (np.diff(counts) >= 0).all()
    assert (exact.cdf(counts) > chances - 2e-3).all()
    assert (exact.cdf(counts - 1) < chances + 2e-3).all()


@pytest.mark.parametrize("env", BUILT_IN)
def test_a_million_people_follow_the_ode(env):
    # The COVID-19 models start from so few cases that chance shifts their waves at a million.
    params = {"population": 1e8 if env.startswith("covid") else 1e6}
    exact = make_task(env, params=params)
    noisy = make_task(env, params=params, stochastic=True)
    ode = rollout(exact, middling(exact), record=True)
    mean = rollout(noisy, middling(exact), 256, record=True)
    counts = ode.trajectories.states[:, 0]
    error = np.abs(mean.trajectories.states.mean(axis=1) - counts).max(axis=0)
    assert (error < 0.01 * counts.max(axis=0)).all()
    for name in ("net_cost", "infections"):
        assert mean.totals[name].mean() == pytest.approx(ode.totals[name][0], rel=0.01)


@pytest.mark.parametrize("r0", [1.5, 3.3])
def test_one_case_dies_out_with_the_chance_of_a_branching_process(r0):
    start = {"initial_S": 1e6, "initial_I": 1, "initial_R": 0, "beta": r0 * 0.1, "gamma": 0.1}
    task = make_task("sir-stringency", scenario={"steps": 30}, params=start, stochastic=True)
    infections = rollout(task, Schedule([[0]]), 8000).totals["infections"]
    assert np.mean(infections < 100) == pytest.approx(1 / r0, abs=0.02)


def event_by_event(task, levels, count, random):
    """Gillespie's direct method: the final states of `count` populations."""
    names, flows = list(task.model.compartments), task.model.flows
    moves = np.array([[(f.target == n) - (f.source == n) for n in names] for f in flows])
    state = np.tile(np.rint(task.evaluate(task.equations.start)), (count, 1))
    time, horizon = np.zeros(count), task.steps * task.scenario.step_length
    while (time < horizon).any():
        rates = task.evaluate(task.equations.flows, state.T, levels)
        rising = np.cumsum(np.broadcast_arrays(*rates), axis=0)
        time += random.exponential(size=count) / np.maximum(rising[-1], 1e-100)
        chosen = (rising < random.random(count) * rising[-1]).sum(axis=0)
        state += moves[chosen] * (time < horizon)[:, None]
    return state


@pytest.mark.parametrize(
    ("env", "steps", "params"),
    [
        ("sir-stringency", 8, {"initial_S": 95, "initial_I": 5, "initial_R": 0}),
        ("malaria", 4, {"population": 20, "seasonality": 0}),
        ("chlamydia", 12, {"population": 100}),
        ("hcv", 20, {"population": 100}),
    ],
)
def test_small_populations_agree_with_exact_simulation(env, steps, params):
    task = make_task(env, scenario={"steps": steps}, params=params, stochastic=True)
    policy = middling(task)
    leaped = rollout(task, policy, 4000, record=True).trajectories.states[-1]
    exact = event_by_event(task, policy.levels[0], 4000, np.random.default_rng(0))
    for ours, theirs in zip(leaped.T, exact.T, strict=True):
        assert stats.ks_2samp(ours, theirs).statistic < 0.05
        assert ours.std() == pytest.approx(theirs.std(), rel=0.1, abs=0.03)


def test_the_chlamydia_priors_are_those_of_the_paper():
    simulator = Simulator(make_task("chlamydia", randomize=True), 5000)
    simulator.reset(0)
    spread = 0.95**0.5
    transmission = stats.truncnorm(-1.95 / spread, np.inf, 1.95, spread)
    assert stats.kstest(simulator.values["transmission"], transmission.cdf).pvalue > 0.01
    assert (
        stats.kstest(simulator.values["infection_days"], stats.uniform(200, 200).cdf).pvalue > 0.01
    )
    assert simulator.state.sum(axis=1) == pytest.approx(8000)


def test_each_source_of_chance_has_its_own_stream():
    def infections(**flags):
        task = make_task("hcv", **flags)
        return rollout(task, do_nothing(task), 5, seed=3).totals["infections"]

    both = {"stochastic": True, "randomize": True}
    assert (infections(**both) == infections(**both, surveillance=True)).all()
    assert infections(**both) == pytest.approx(infections(randomize=True), rel=0.05)


def test_reports_are_late_and_incomplete():
    settings = {"reporting": 0.25, "noise": 0.3, "delay": 2, "window": 3}
    task = make_task("malaria", scenario={"surveillance": settings}, surveillance=True)
    simulator = Simulator(task, 4000)
    simulator.reset(0)
    column = list(simulator.bounds).index("log_reported_0")
    steps = [simulator.step(np.zeros(4000, int)) for _ in range(3)]
    assert [seen[:, column].max() for seen, _ in steps[:2]] == [-1, -1]
    reported = 1e9 ** ((steps[2][0][:, column] - 1) / 2) * task.population
    share = reported / steps[0][1][simulator.result_names.index("infections")]
    assert share.mean() == pytest.approx(0.25, rel=0.02)
    assert np.log(share).std() == pytest.approx(0.3, rel=0.05)


# The COVID-19 models report their hospitals at once.
@pytest.mark.parametrize("env", [name for name in BUILT_IN if not name.startswith("covid")])
def test_nothing_hidden_is_observed_before_the_first_report(env):
    task = make_task(f"{env}-uncertain")
    simulator = Simulator(task, 20)
    seen = [simulator.reset(0)]
    seen += [simulator.step(np.ones(20, int))[0] for _ in range(task.scenario.surveillance.delay)]
    assert len(np.unique(simulator.state, axis=0)) == 20
    assert (np.ptp(seen, axis=1) == 0).all()


def test_no_two_seeds_or_purposes_share_an_episode():
    seeds = [0, 1, *(seed_for(purpose, seed) for purpose in Purpose for seed in (0, 1))]
    keys = np.concatenate([population_keys(seed, 500) for seed in seeds])
    assert len(set(keys.tolist())) == len(keys)
