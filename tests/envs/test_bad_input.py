import gymnasium as gym
import numpy as np
import pytest

import epi_envs
from epi_envs import InputError


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": "papre"}, "Did you mean 'paper'"),
        ({"scenario": 3}, "bundled name or the path"),
        ({"params": {"gama": 1}}, "Did you mean 'gamma'"),
        ({"params": [1]}, "must be a dict"),
        *(({"params": {"beta": x}}, "beta.*finite") for x in (-1, np.nan, np.inf)),
        *(
            ({"params": {"beta": x}}, "beta must be (a|one) number")
            for x in ("1", None, True, [1, 2])
        ),
        ({"params": {"gamma": 0}}, "above 0"),
        ({"params": {"hold_gdp": 0.5}}, "0 or 1"),
        ({"params": {"initial_S": 0, "initial_I": 0, "initial_R": 0}}, "at least one person"),
        ({"reward": "gdp"}, "Did you mean 'gdp-reff'"),
        ({"stochastc": True}, "Did you mean 'stochastic'"),
        ({"stochastic": "no"}, "True or False"),
        *(({"budget": x}, "budget must be") for x in (-1, np.nan, np.inf, "5")),
        ({"scenario": {"steps": 10**6}}, "steps.*100000"),
        ({"scenario": {"step": 5}}, "Did you mean 'steps'"),
        ({"scenario": {"format": 2}}, "format version 2"),
        ({"scenario": {"env": "hcv"}}, "is for the environment 'hcv'"),
        ({"scenario": {"extends": "x"}}, "Unknown scenario 'x'"),
        ({"scenario": {"levers": {"stringency": {"levels": [90, 10]}}}}, "must rise"),
        ({"scenario": {"policies": {"optimal": {"stringency": 5}}}}, "built-in policy"),
    ],
)
def test_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("epi/SIRStringency-v0", **keywords)


def test_an_unknown_environment():
    with pytest.raises(ValueError, match="Did you mean 'malaria'"):
        epi_envs.make_sb3_env("malria")


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("count", [0, -1, 2.5, 10**7])
def test_num_envs(count):
    with pytest.raises(InputError, match="num_envs must be a whole number from 1 to 1,000,000"):
        gym.make_vec("epi/HCV-v0", count)


@pytest.mark.parametrize(
    ("id", "action"),
    [
        *(("epi/HCV-v0", a) for a in (25, -1, 1.5, np.nan, "1", None, [1, 2], 10**30)),
        *(("epi/HCVContinuous-v0", a) for a in ([0, 1.1], [np.nan, 0], [np.inf, 0], 0, [0] * 3)),
    ],
)
def test_a_refused_action_leaves_the_episode_as_it_was(id, action):
    env, vector = gym.make(id), gym.make_vec(id, 2)
    env.reset()
    vector.reset()
    good = env.action_space.sample()
    with pytest.raises(InputError, match="Expected an action"):
        env.step(action)
    with pytest.raises(InputError, match="an action"):
        vector.step([good, action])
    assert env.step(good)[4]["time"] == vector.step([good, good])[4]["time"][0] == 0.25


def test_steps_outside_an_episode():
    env = gym.make("epi/HCV-v0", scenario={"steps": 1})
    with pytest.raises(InputError, match="No episode is running"):
        env.step(0)
    env.reset()
    env.step(0)
    with pytest.raises(InputError, match="episode has ended"):
        env.step(0)


def test_a_scenario_file_extends_a_bundled_one(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text(
        "extends: paper\nsteps: 3\nparams: {mu: 1e-2}\nlevers: {treatment: {levels: [0, 1]}}"
    )
    env = gym.make("epi/HCV-v0", scenario=file, params={"wtp": 5}).unwrapped
    assert env.action_space.n == 10
    assert [env.params[name] for name in ("mu", "wtp", "initial_A")] == [0.01, 5, 30]
