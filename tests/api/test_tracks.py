from copy import deepcopy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import trim_mean

import epi_envs
from epi_envs.analysis import protocol
from epi_envs.analysis.bootstrap import interquartile_mean, resampled_means, with_interval
from epi_envs.analysis.robustness import gains_by_world
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies.baselines import best_fixed, do_nothing
from epi_envs.policies.control import Clairvoyant
from epi_envs.policies.external import Outside
from epi_envs.policies.policy import Steer
from epi_envs.policies.rollout import rollout

SHORT = {"steps": 5, "step_length": 1}


def costs(env, track, name):
    return np.array(protocol.stored(env, track)[name]["net_costs"])


def test_several_seeds_give_their_interquartile_mean_in_each_task_and_over_all():
    envs, actions = ["hcv", "hcv-two-groups"], [0, 3, 7, 12, 19]
    seeds = [lambda observation, action=action: action for action in actions]
    apart = {str(action): policy for action, policy in zip(actions, seeds, strict=True)}
    rows = epi_envs.benchmark({env: {"mine": seeds, **apart} for env in envs})
    gains = [rows.loc[env].loc[list(apart), "gain"].to_numpy() for env in envs]
    own = rows.loc[("hcv", "mine")]
    assert (own["gain"], own["seeds"]) == (pytest.approx(trim_mean(gains[0], 0.25)), 5)
    assert min(gains[0]) <= own["gain_low"] < own["gain"] < own["gain_high"] <= max(gains[0])
    assert list(rows.loc["overall"].index) == ["mine"]
    assert rows.loc[("overall", "mine"), "gain"] == pytest.approx(trim_mean(np.ravel(gains), 0.25))
    with pytest.raises(epi_envs.InputError, match="is empty"):
        epi_envs.benchmark({"hcv": {"mine": []}})


def test_the_bootstrap_of_one_seed_has_the_width_of_the_normal_interval():
    sample = np.random.default_rng(0).normal(size=(1, 400))
    mean, (low, high) = with_interval(interquartile_mean(resampled_means(sample, "any")))
    assert mean == pytest.approx(sample.mean())
    assert high - low == pytest.approx(2 * 1.96 * sample.std() / 20, rel=0.05)


def test_rows_say_what_was_out_of_reach_privileged_and_used_in_training():
    class Peeking(Steer):
        privileged = True

    task = make_task("hcv")
    finer = epi_envs.optimal_plan("hcv-continuous").levels
    peek = Peeking(task, best_fixed(task).targets)
    rows = epi_envs.benchmark({"hcv": {"finer": finer, "peek": peek}}).loc["hcv"]
    assert rows.loc["finer", "gain"] > 1 and rows.index[-1] == "peek"
    assert set(rows.index[~rows["in_action_space"]]) == {"finer", "paper-sharing-halved"}
    assert list(rows.index[rows["privileged"]]) == ["peek"]
    assert rows.loc["ppo", "training_steps"] == epi_envs.load_agent("hcv").card.steps
    assert rows.loc[["apg", "ppo"], "used_equations"].tolist() == [True, False]


def test_the_limited_track_has_episodes_of_its_own_and_warns_of_a_broken_rule():
    env = "hcv-uncertain"
    with pytest.warns(
        UserWarning, match=r"mine was trained with [\d,]+ steps and the hidden truth"
    ):
        rows = epi_envs.benchmark({env: {"mine": epi_envs.load_agent(env)}}, track="limited")
    assert 0.9 < rows.loc[(env, "mine"), "gain"] < 1
    assert not set(costs(env, "limited", "none")) & set(costs(env, "standard", "none"))
    with pytest.raises(epi_envs.InputError, match="limited track 'hcv'"):
        epi_envs.benchmark({"hcv": len}, track="limited")
    with pytest.raises(epi_envs.InputError, match="Did you mean 'robust'"):
        epi_envs.benchmark({env: len}, track="robst")


def test_the_regions_have_a_track_of_their_own():
    env = "covid-regions"
    given = {env: {"mine": epi_envs.load_agent(env, "apg")}}
    gains = epi_envs.benchmark(given, track="regions").loc[env, "gain"]
    assert gains["mine"] == pytest.approx(gains["apg"], abs=1e-3)
    assert gains["apg"] > 0.97 and gains["ppo"] > 0.85 > gains["selfish"] > gains["national"]
    with pytest.raises(epi_envs.InputError, match="Add track='regions'"):
        epi_envs.benchmark(given)


def test_each_part_of_the_robust_tracks_batch_is_in_its_world():
    env, agent = "hcv-uncertain", epi_envs.load_agent("hcv-uncertain")
    task = make_task(env)
    chosen = protocol.episodes_of(env, task, "robust")
    together, each = rollout(task, agent, **chosen).objective, protocol.frozen_worlds("hcv")
    assert [world.group for world in each].count("nine") == 9
    for world in (world for world in each if "deviations" not in world.faults):
        alone = rollout(task.in_world(world.faults), agent, world.episodes.stop, chosen["seed"])
        assert np.median(np.abs(together[world.episodes] - alone.objective[world.episodes])) < 1e-3

    outside = Outside("mine", SimpleNamespace(predict=agent.predict), task)
    assert np.median(np.abs(rollout(task, outside, **chosen).objective - together)) < 1e-3

    simulator = Simulator(task, chosen["episodes"])
    simulator.set_params(chosen["params"])
    simulator.reset(chosen["seed"])
    (part,) = (world.episodes for world in each if world.name == "outside-priors")
    name, prior = next(x for x in task.scenario.priors.items() if x[1].distribution == "lognormal")
    away = np.log(simulator.values[name][part] / task.values[name]) / prior.spread
    assert set(away.round(6)) == {-3, 3}


def test_the_robust_track_sums_up_the_nine_worlds_and_keeps_the_unseen_apart():
    env, task = "hcv-robust", make_task("hcv-robust")
    given = {env: {"idle": do_nothing(task)}, "hcv-uncertain": epi_envs.load_agent("hcv-uncertain")}
    table = epi_envs.benchmark(given, track="robust")
    own, fixed, best = (costs(env, "robust", x) for x in ("none", "best-fixed", "clairvoyant"))
    row = table.loc[(env, "idle")]
    for group, prefix in (("nine", ""), ("unseen", "unseen_")):
        parts = [x.episodes for x in protocol.frozen_worlds("hcv") if x.group == group]
        gains = [(fixed - own)[part].mean() / (fixed - best)[part].mean() for part in parts]
        excess = np.mean([(own - best)[part].mean() for part in parts])
        found = [row[prefix + name] for name in ("gain", "worst_gain", "excess_cost")]
        assert found == pytest.approx([np.mean(gains), min(gains), excess], rel=1e-3)
    held, nine = table.loc[(env, "best-fixed")], slice(9 * 60)
    assert held["score"] == pytest.approx((own - fixed)[nine].mean() / (own - best)[nine].mean())
    assert row["gain_low"] < row["gain"] < row["gain_high"]
    assert row["gain_in_jump-1"] == pytest.approx(gains[-1], rel=1e-3)
    older = table.loc["hcv-uncertain"]
    assert older.loc["ppo", "gain"] == pytest.approx(older.loc["ppo-uncertain", "gain"], abs=0.005)


def test_stored_rows_of_other_worlds_are_not_reused(monkeypatch):
    task, changed = make_task("hcv-robust"), deepcopy(protocol.settings())
    assert protocol.published("hcv-robust", task, "robust")
    changed["robust"]["worlds"]["nine"]["lateness-1"] = {"lateness": 3}
    monkeypatch.setattr(protocol, "settings", lambda: changed)
    assert not protocol.published("hcv-robust", task, "robust")


def test_any_task_has_a_gain_in_each_world_that_it_can_show():
    task = make_task("hcv-robust", scenario=SHORT, surveillance=False)
    fixed = best_fixed(replace(task, robust=False))
    policies = {"fixed": fixed, "idle": do_nothing(task), "told": Clairvoyant(task)}
    gains = gains_by_world(task, policies, episodes=4, seed=2)
    assert list(gains["idle"]) == ["assumed", "effect-0.6", "fatigue-0.5", "drift-0.4", "jump-0.4"]
    assert [{each.value for each in gains[name].values()} for name in ("fixed", "told")] == [
        {0},
        {1},
    ]
    # Where levers do less, there is more to be said for not paying for them.
    assert gains["idle"]["assumed"].value < gains["idle"]["effect-0.6"].value
