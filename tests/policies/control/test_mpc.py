from itertools import product

import numpy as np
import pytest

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies.baselines import best_fixed, do_nothing
from epi_envs.policies.control import Clairvoyant, Mpc, blind_plan, optimal_plan
from epi_envs.policies.control.mpc.beliefs import Beliefs
from epi_envs.policies.control.mpc.scenarios import Caution, caution_for, scenarios
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.rollout import rollout

SEED = seed_for(Purpose.VALIDATION, 1)


def test_knowing_more_costs_less():
    task = make_task("sir-stringency-uncertain")
    policies = [optimal_plan(task.nominal).policy(), Mpc(task), Clairvoyant(task)]
    blind, mpc, clairvoyant = (rollout(task, p, 8, SEED).objective.mean() for p in policies)
    assert clairvoyant < mpc < clairvoyant + 0.25 * (blind - clairvoyant)


def test_the_blind_plan_hedges_against_the_priors(short):
    task = short("chlamydia", 60, randomize=True)
    policies = [blind_plan(task).policy(), best_fixed(task), optimal_plan(task.nominal).policy()]
    tuned, fixed, nominal = (rollout(task, p, 256, SEED).objective.mean() for p in policies)
    assert tuned < min(fixed, nominal)


def test_the_clairvoyant_nears_each_episodes_own_optimum(short):
    task = short("hcv", 20, randomize=True)
    simulator = Simulator(task, 3)
    simulator.reset(SEED)
    drawn = {name: value for name, value in simulator.values.items() if np.ndim(value)}
    known = [task.nominal.with_params({n: v[i] for n, v in drawn.items()}) for i in range(3)]
    best = [optimal_plan(each).objective for each in known]
    assert rollout(task, Clairvoyant(task), 3, SEED).objective == pytest.approx(best, rel=1e-3)


def test_the_clairvoyant_stops_paying_once_the_disease_is_gone(short):
    params = {"initial_S": 999, "initial_A": 1, "initial_C": 0, "initial_R": 0}
    task = short("hcv", 20, stochastic=True, params=params)
    episodes = rollout(task, Clairvoyant(task), 16, SEED, record=True).trajectories
    gone = episodes.states[:-1, :, 1:3].sum(axis=2) == 0
    assert gone.any() and not episodes.results["intervention_cost"][gone].any()
    assert episodes.results["intervention_cost"][~gone].any()


def test_mpc_needs_nothing_but_observations(short):
    class Blindfold:
        def __init__(self, simulator):
            self.count, self.bounds = simulator.count, simulator.bounds

    class Blindfolded(Mpc):
        def start(self, simulator):
            super().start(Blindfold(simulator))

    task = short("hcv-uncertain", 20)
    usual = rollout(task, Mpc(task), 3, SEED).objective
    assert np.array_equal(rollout(task, Blindfolded(task), 3, SEED).objective, usual)
    # An episode does not depend on the others in its batch.
    assert rollout(task, Mpc(task), 1, SEED).objective[0] == pytest.approx(usual[0])


@pytest.mark.parametrize(
    ("stochastic", "randomize", "surveillance"), list(product([False, True], repeat=3))
)
def test_every_mix_of_uncertainty_is_handled(short, stochastic, randomize, surveillance):
    flags = {"stochastic": stochastic, "randomize": randomize, "surveillance": surveillance}
    task = short("hcv", 12, continuous=surveillance, **flags)
    policies = [do_nothing(task), Mpc(task), Clairvoyant(task)]
    none, mpc, clairvoyant = (rollout(task, p, 4, SEED).objective.mean() for p in policies)
    assert clairvoyant < none
    assert (none - mpc) / (none - clairvoyant) == pytest.approx(1, abs=0.1)


def test_a_budget_is_planned_for_and_not_just_run_into(short):
    task = short("sir-stringency-uncertain", 30, budget=25)
    spender = optimal_plan(short("sir-stringency", 30)).policy()
    unplanned = rollout(task, spender, 4, SEED).objective.mean()
    for policy in (Mpc(task), Clairvoyant(task)):
        episodes = rollout(task, policy, 4, SEED)
        assert episodes.totals["intervention_cost"].max() <= 25
        assert episodes.objective.mean() < unplanned


def believed(task, episodes, actions):
    """The simulator and MPC's filter after `actions` [step, ...]."""
    simulator = Simulator(task, episodes)
    simulator.reset(SEED)
    beliefs = Beliefs(task.assumed, episodes, list(simulator.bounds))
    for step, action in enumerate(actions, start=1):
        observations, _ = simulator.step(np.array([action] * episodes))
        beliefs.hear(observations, step, simulator.levels)
    return simulator, beliefs.filter


@pytest.mark.parametrize("surveillance", [True, False])
def test_the_filter_learns_transmission_and_knows_how_well(surveillance):
    task = make_task("chlamydia", stochastic=True, randomize=True, surveillance=surveillance)
    simulator, known = believed(task, 40, np.repeat([0, 34, 0], 12))
    truth, members = simulator.values["transmission"], known.draws(128).values["transmission"]
    errors = members.mean(axis=1) - truth
    assert np.sqrt(np.mean(errors**2)) < truth.std() / 3
    assert 0.5 < np.sqrt(np.mean((errors / members.std(axis=1)) ** 2)) < 2


def test_the_filter_learns_from_every_reported_series():
    """Only the hospitals tell of severity, and only the doses of the day that they began."""
    task = make_task("covid-ages-uncertain")
    simulator, known = believed(task, 12, [[1, 2, 4, 0, 1, 1, 2]] * 54)
    for name in ("transmission", "severity", "vaccine_day"):
        truth = simulator.values[name]
        errors = known.draws(128).values[name].mean(axis=1) - truth
        assert np.sqrt(np.mean(errors**2)) < truth.std() / 2, name


@pytest.mark.parametrize("form", ["uncertain", "robust"])
@pytest.mark.parametrize("lateness", [0, 2])
def test_lateness_is_read_from_the_wait_for_the_first_report(form, lateness):
    task = make_task(f"malaria-{form}", world={"lateness": lateness})
    assert believed(task, 4, [0] * 8)[1].lateness.tolist() == [lateness] * 4


@pytest.mark.parametrize("form", ["uncertain", "robust"])
def test_late_and_missing_reports_do_not_read_as_no_cases(short, form):
    on_time, late = (
        short(f"chlamydia-{form}", 36, world=world)
        for world in ({}, {"lateness": 1, "missing": 0.1})
    )
    nothing, usual, delayed = (
        rollout(task, policy(task), 6, SEED).objective.mean()
        for task, policy in ((late, do_nothing), (on_time, Mpc), (late, Mpc))
    )
    assert delayed - usual < 0.03 * (nothing - usual)


def test_mpc_is_never_told_the_world(short):
    told, untold = short("hcv-robust", 12, world={"effect": 0.3}), short("hcv-robust", 12)
    costs = [rollout(told, Mpc(task), 2, SEED).objective for task in (told, untold)]
    assert np.array_equal(*costs)


@pytest.mark.parametrize("given", [True, False])
def test_the_clairvoyant_knows_the_world(short, given):
    world = {"effect": 0.3, "jump": 1.0, "jump_at": 0.3}
    task = short("hcv", 20, world=world)
    best = optimal_plan(task).objective
    assert rollout(task, optimal_plan(task.assumed).policy()).objective[0] > 1.005 * best
    policy = Clairvoyant(task if given else task.assumed)
    assert rollout(task, policy).objective[0] == pytest.approx(best, rel=1e-3)


def test_caution_shifts_the_scenarios_the_costly_way():
    _, known = believed(make_task("hcv-robust"), 2, [12] * 6)
    (mean, state), (weaker, _), (hidden, _), (_, pair) = (
        scenarios(known, Caution(*sizes)) for sizes in ([0], [0, 1], [0, 0, 1], [1])
    )
    assert (weaker["world.effect.treatment"] < 0.95 * mean["world.effect.treatment"]).all()
    assert (weaker["world.fatigue"] > mean["world.fatigue"]).all()
    # Had fewer cases been reported, the same reports would take more sharing.
    assert (hidden["sharing_rate"] > 1.1 * mean["sharing_rate"]).all()
    assert (pair[:, 0, 1] > state[:, 0, 1]).all() and (state[:, 0, 1] > pair[:, 1, 1]).all()


def test_most_caution_goes_where_weak_levers_lose_most():
    tasks = make_task("hcv"), make_task("hcv-two-groups")
    safe, gamble = (
        caution_for(Shooter(task.in_world({})), optimal_plan(task).levels, True) for task in tasks
    )
    assert gamble.weaker > 2 * safe.weaker > 0


def test_reports_are_read_as_shares_of_a_size_that_is_unknown():
    priors = {"people_0_19": {"distribution": "lognormal", "spread": 0.01}}
    task = make_task("covid-ages-uncertain", scenario={"extends": "default", "priors": priors})
    simulator, known = believed(task, 2, [[0] * 7] * 3)
    expected = np.median(known.draws(120).expected, axis=1)
    assert expected[:, :5] == pytest.approx(simulator.reports[:, :5], rel=0.6)
