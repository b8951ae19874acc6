"""One choice for each lever, and the stratified model whose default that is."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import epi_envs
from epi_envs import InputError
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.envs.registry import make_task

COVID = "epi/CovidAges-v0"


@pytest.mark.parametrize("id", ["epi/Chlamydia-v0", "epi/SIRStringency-v0"])
def test_it_plays_as_the_same_combination_does(id):
    keywords = {"scenario": {"steps": 20, "observe_past_actions": True}}
    apart, combined = (gym.make_vec(id, 5, multi_discrete=x, **keywords) for x in (True, False))
    apart.reset()
    combined.reset()
    apart.action_space.seed(0)
    for _ in range(20):
        actions = apart.action_space.sample()
        indices = np.ravel_multi_index(actions.T, apart.single_action_space.nvec)
        for ours, theirs in zip(apart.step(actions)[:2], combined.step(indices), strict=False):
            assert np.array_equal(ours, theirs)


def test_it_is_the_default_of_covid_ages_in_all_three_classes():
    expected = spaces.MultiDiscrete([5, 5, 5, 3, 3, 3, 3])
    action, levels = [4, 0, 1, 2, 0, 1, 2], [1, 0, 0.25, 1, 0, 0.5, 1]
    one, batch, sb3 = gym.make(COVID), gym.make_vec(COVID, 2), epi_envs.make_sb3_env(COVID, 2)
    assert one.action_space == batch.single_action_space == sb3.action_space == expected
    for env, given in ((one, action), (batch, [[0] * 7, action]), (sb3, [[0] * 7, action])):
        env.reset()
        env.step(given)
        assert [np.ravel(level)[-1] for level in env.unwrapped.levers.values()] == levels
    assert make_task("covid-ages-uncertain").multi_discrete
    assert not make_task("covid-ages-continuous").multi_discrete
    assert gym.make(COVID, continuous=True).action_space == spaces.Box(-1, 1, (7,))
    assert gym.make(COVID, multi_discrete=False).action_space == spaces.Discrete(10_125)


@pytest.mark.parametrize("action", [[0, 5], [7, 0], [-1, 0], [0.5, 0], [np.nan, 0], 3, [0] * 3])
def test_each_lever_has_its_own_last_choice(action):
    env = gym.make("epi/Chlamydia-v0", multi_discrete=True)
    env.reset()
    with pytest.raises(InputError, match=r"each lever, from 0 up to \[6, 4\], but got [^C]*$"):
        env.step(action)
    assert env.step([6, 4])[4]["time"] == pytest.approx(1 / 12)


def test_actions_toward_levels_need_no_table_of_combinations():
    task = make_task("covid-ages")
    actions = actions_toward(task, np.array([0.3, 1, 0, 0.4, 2, 0, 0.1]), np.zeros((2, 7)))
    assert actions.tolist() == [[1, 4, 0, 1, 2, 0, 0]] * 2
    assert "action_table" not in vars(task)


def test_a_list_goes_over_the_strata_of_a_group_and_over_the_batch_otherwise():
    envs = gym.make_vec(COVID, 4)
    envs.reset(options={"params": {"susceptibility": [1, 2, 3, 4], "people_0_19": [1, 2, 3, 4]}})
    assert envs.params["susceptibility_20_49"] == 2
    assert envs.state["S_0_19"] == pytest.approx([1, 2, 3, 4], rel=1e-3)
    state, other = envs.get_state(), gym.make_vec(COVID, 4, params={"population": 1e5})
    other.set_state(state)
    assert np.array_equal(other.reset()[0], envs.reset()[0])
