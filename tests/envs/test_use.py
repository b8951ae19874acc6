"""The environments in other people's code: processes, wrappers, options and pictures."""

import os
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import epi_envs
from epi_envs.envs.registry import BUILT_IN

EPISODE = """
import sys, gymnasium as gym
env = gym.make("epi_envs:epi/MalariaUncertain-v0")
env.reset(seed=5)
print(sum(env.step(3)[1] for _ in range(20)))
print([name for name in ("torch", "casadi", "pandas", "matplotlib") if name in sys.modules])
"""


def start_python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True)


def expected_output():
    env = gym.make("epi/MalariaUncertain-v0")
    np.random.seed(99)
    env.reset(seed=5)
    return f"{sum(env.step(3)[1] for _ in range(20))}\n[]\n"


def test_new_processes_that_race_for_a_cold_cache_play_the_same_episode(tmp_path):
    racers = [start_python(EPISODE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert [racer.communicate()[0] for racer in racers] == [expected_output()] * 2
    assert list(tmp_path.rglob("*.nbi"))


def test_no_folder_need_be_writable():
    # Root can write anywhere, so numba's own check is made to fail.
    refuse = (
        "from numba.core.caching import _CacheLocator\n"
        "def refuse(self): raise PermissionError\n"
        "_CacheLocator.ensure_cache_path = refuse\n"
    )
    assert start_python(refuse + EPISODE).communicate()[0] == expected_output()


def test_subprocess_workers_play_as_this_process_does():
    makers = [partial(gym.make, "epi_envs:epi/HCVUncertain-v0")] * 2
    workers = SubprocVecEnv(makers, start_method="spawn")
    workers.seed(4)
    workers.reset()
    rewards = workers.step(np.array([6, 6]))[1]
    workers.close()
    here = makers[1]()
    here.reset(seed=5)
    assert rewards[1] == pytest.approx(here.step(6)[1])


def test_parameters_set_at_reset_last_on_all_three_classes():
    options, short = {"params": {"sharing_rate": 3.0}}, {"scenario": {"steps": 2}}
    reference = gym.make("epi/HCV-v0", **short, **options)
    reference.reset()
    expected = reference.step(0)[4]["infections"]

    env = gym.make("epi/HCV-v0", **short)
    env.reset(options=options)
    env.reset()
    assert env.step(0)[4]["infections"] == expected

    vector = gym.make_vec("epi/HCV-v0", 2, **short)
    vector.reset(options={"params": {"sharing_rate": [3.0, 10.0]}})
    infections = [vector.step([0, 0]) for _ in range(4)][-1][4]["infections"]
    assert infections[0] == expected < infections[1]

    sb3 = epi_envs.make_sb3_env("hcv", 2, **short)
    sb3.set_options(options)
    sb3.reset()
    assert [sb3.step(np.zeros(2, int)) for _ in range(3)][-1][3][1]["infections"] == expected
    with pytest.raises(epi_envs.InputError, match="set_options"):
        sb3.set_attr("sharing_rate", 5)


def test_discrete_actions_are_row_major_and_continuous_ones_linear():
    for id, action, levels in (
        ("epi/Chlamydia-v0", 2 * 5 + 3, [0.35, 0.8]),
        ("epi/ChlamydiaContinuous-v0", [0.5, -1], [0.75, 0.5]),
        ("epi/SIRStringency-v0", 1, [68.61]),
        ("epi/SIRStringencyContinuous-v0", [0.3], [76.61]),
    ):
        env = gym.make(id)
        env.reset()
        env.step(action)
        assert list(env.unwrapped.levers.values()) == pytest.approx(levels)


@pytest.mark.parametrize("id", BUILT_IN.values())
def test_the_vector_reward_is_health_and_money_apart(id):
    env, vector = gym.make(id, reward="vector"), gym.make_vec(id, 2, reward="vector")
    env.reset()
    vector.reset()
    env.action_space.seed(0)
    action = env.action_space.sample()
    _, reward, _, _, info = env.step(action)
    assert reward in env.unwrapped.reward_space
    assert env.unwrapped.reward_dim == 2
    weighed = reward.astype(float) @ [env.unwrapped.params["wtp"], 1]
    assert weighed == pytest.approx(-info["net_cost"], rel=1e-4)
    assert np.array_equal(vector.step([action] * 2)[1], [reward, reward])


def test_gymnasiums_vector_wrappers_count_whole_episodes():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("epi/HCV-v0", 4))
    envs.reset(seed=0)
    infos = [envs.step(np.zeros(4, int))[4] for _ in range(161)]
    for info in (infos[79], infos[160]):
        assert (info["episode"]["l"] == 80).all()
        assert info["episode"]["r"] == pytest.approx(-35637.5 / 1300, rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_every_render_mode_passes_the_checker(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    check_env(gym.make("epi/Malaria-v0", render_mode="rgb_array").unwrapped)


def test_frames_and_text_follow_the_episode():
    pictures, text = (gym.make("epi/HCV-v0", render_mode=mode) for mode in ("rgb_array", "ansi"))
    pictures.reset()
    text.reset()
    first = pictures.render()
    cost = sum(text.step(24)[4]["net_cost"] + 0 * pictures.step(24)[1] for _ in range(10))
    assert (pictures.render() != first).any()
    assert f"${cost:,.2f}" in text.render()
    assert "treatment 0.2" in text.render()
