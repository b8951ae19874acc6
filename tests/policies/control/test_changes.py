"""Plans under a cap on changes, and with one action for each lever."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.envs.registry import make_task
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.control import Clairvoyant, Mpc, blind_plan, improved, optimal_plan
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import rollout


def changes(task, levels):
    first = np.broadcast_to([lever.initial for lever in task.levers], levels[:1].shape)
    return (np.abs(np.diff(levels, axis=0, prepend=first)) > 1e-9).any(axis=-1).sum(axis=0)


def test_two_changes_are_placed_as_well_as_by_trying_all(short):
    task = short("hcv", 9, max_changes=2)
    plans = np.array(
        [
            np.repeat([0, *actions], np.diff([0, *dates, 9]))
            for dates in combinations(range(9), 2)
            for actions in product(range(25), repeat=2)
        ]
    )
    least = rollout(
        replace(task, max_changes=None), Replay(plans, each=True), len(plans)
    ).objective.min()
    assert optimal_plan(task).objective == pytest.approx(least, rel=1e-9)


def test_continuous_stages_are_the_means_of_the_closed_form(clinic):
    best = 2 / 10 * (20 - 0.5 - np.arange(20))
    # The cost is a square about `best`, which is a straight line, so equal stages are best.
    plan = optimal_plan(clinic(continuous=True, max_changes=4))
    assert plan.levels[:, 0] == pytest.approx(best.reshape(4, 5).mean(axis=1).repeat(5), abs=0.02)


def test_a_steered_lever_gains_from_each_further_change(short):
    tasks = [short("sir-stringency", 30, max_changes=cap) for cap in (0, 2, 5)]
    plans = [optimal_plan(task) for task in tasks]
    assert plans[0].objective > plans[1].objective > plans[2].objective
    for task, plan in zip(tasks, plans, strict=True):
        uncapped = rollout(replace(task, max_changes=None), plan.policy())
        assert uncapped.objective[0] == pytest.approx(plan.objective)


@pytest.mark.parametrize("policy", [Mpc, Clairvoyant, lambda task: blind_plan(task).policy()])
def test_under_uncertainty_no_change_is_asked_for_in_vain(short, policy):
    task, seed = short("hcv-uncertain", 30, max_changes=3), seed_for(Purpose.VALIDATION)
    episodes = rollout(task, policy(task), 6, seed, record=True)
    asked = task.action_table[episodes.trajectories.decisions]
    assert asked == pytest.approx(episodes.trajectories.levels)
    assert changes(task, asked).max() <= 3
    assert episodes.objective.mean() < rollout(task, best_fixed(task), 6, seed).objective.mean()


def test_a_stored_plan_serves_both_kinds_of_discrete_action():
    flat, by_lever = (optimal_plan(make_task("hcv", multi_discrete=x)) for x in (False, True))
    assert by_lever.actions.shape == (80, 2) and by_lever.method == flat.method
    assert np.array_equal(by_lever.levels, flat.levels)


def test_levers_chosen_apart_are_never_multiplied_out():
    levers = {"schools": {"levels": np.linspace(0, 1, 500).tolist()}}
    task = make_task("covid-ages", scenario={"steps": 6, "levers": levers})
    idle = np.zeros((6, 7), int)
    assert improved(task, idle).objective < rollout(task, Replay(idle)).objective[0]
    assert "action_table" not in vars(task)
