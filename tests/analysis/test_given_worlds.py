"""Under a given world, only `clairvoyant` is told of it."""

import numpy as np
import pytest

import epi_envs
from epi_envs.analysis import cache
from epi_envs.analysis.baselines import BaselineSource
from epi_envs.analysis.comparison import compare
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies import baselines
from epi_envs.policies.rollout import transitions

SHORT = {"steps": 5, "step_length": 1}
WORLD = {"reporting": 0.5, "lateness": 1, "effect": 0.3, "drift": 1, "spread": 2}
real_simple = BaselineSource._simple


def decisions(policy, task, seen):
    """What `policy` decides when it is started in `task`, but shown the steps `seen`."""
    simulator = Simulator(task, 3)
    simulator.reset(1)
    policy.start(simulator)
    made = []
    for index, step in enumerate(seen):
        made.append(policy.decide(step.observations, index, step.levels))
        (simulator.step_levels if policy.sets_levels else simulator.step)(made[-1])
    return np.array(made)


@pytest.mark.parametrize("env", ["hcv-uncertain", "hcv-robust"])
def test_decisions_depend_on_the_world_only_through_what_is_observed(env, monkeypatch):
    monkeypatch.setattr(BaselineSource, "_simple", real_simple)
    tasks = [make_task(env, scenario=SHORT, world=world) for world in (WORLD, {})]
    sources = [BaselineSource(task, stages=2, rules=2) for task in tasks]
    simulator = Simulator(tasks[0], 3)
    seen = list(transitions(simulator, sources[0].fixed, simulator.reset(1)))
    told = []
    for name in sources[0].found | sources[0].named:
        first, second = (
            decisions((source.found | source.named)[name].policy, task, seen)
            for source, task in zip(sources, tasks, strict=True)
        )
        told += [name] * (not np.array_equal(first, second))
    assert told == ["clairvoyant"] and {"mpc", "rule", "plan"} < sources[0].found.keys()


def test_without_other_uncertainty_clairvoyant_is_the_optimum_of_the_world():
    result = epi_envs.evaluate("hcv", scenario=SHORT, world={"effect": 0.3}, frontier=[104_000])
    assumed = epi_envs.optimal_plan("hcv", scenario=SHORT)
    table = result.table
    assert np.array_equal(result.policies["optimal"].actions, assumed.actions)
    assert table.loc["clairvoyant", "gain"] == 1 > table.loc["optimal", "gain"]
    assert list(table.index[table["privileged"]]) == ["clairvoyant"] != [result.best]
    assert "world effect." in repr(result) and not result.notes
    played = epi_envs.simulate("hcv", "optimal", scenario=SHORT, world={"effect": 0.3})
    assert played["net_cost"].sum() == pytest.approx(table.loc["optimal", "net_cost"])
    alone = compare(result.evaluation.comparison.task, skip=["clairvoyant"])
    assert alone.reference is None is alone.gain("optimal")


def test_another_world_tunes_nothing_again_and_reuses_no_episode(tmp_path, monkeypatch):
    def cost(env, effect):
        task = make_task(env, scenario=SHORT, world={"effect": effect})
        skip = ["mpc", "clairvoyant", "plan"]
        return compare(task, episodes=3, skip=skip, cache_folder=tmp_path).objective("threshold")

    first = cost("hcv-uncertain", 0.5)
    monkeypatch.setattr(baselines, "best_threshold", None)
    cache._latest.clear()
    assert cost("hcv-uncertain", 0.9) < first == cost("hcv-robust", 0.5)


def test_a_users_policy_meets_the_world_from_python_and_the_shell(cli):
    keywords = {"world": {"jump": 1}, "scenario": SHORT}
    own, held = (
        epi_envs.simulate("hcv-robust", policy, 2, **keywords)
        for policy in (lambda observation: 0, "none")
    )
    calm = epi_envs.simulate("hcv-robust", "none", 2, scenario=SHORT, world={})
    assert own.equals(held) and own["infections"].sum() > calm["infections"].sum()
    flags = "--env hcv --world jump=1 --skip clairvoyant,threshold --no-report"
    assert "world jump=1" in cli("evaluate", *flags.split()).out
