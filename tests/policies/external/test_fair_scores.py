"""What a wrapper or a policy may see and try, and how its score then reads."""

import copy
import pickle
import time
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeReward, RecordEpisodeStatistics, TransformObservation
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor

import epi_envs
from epi_envs.envs.registry import make_task
from epi_envs.policies.external import Outside, PolicyError
from epi_envs.policies.rollout import rollout

STEPS, EPISODES = 8, 3


def played(actor, wrappers=None, env="hcv-uncertain", **keywords):
    task = make_task(env, scenario={"steps": STEPS}, **keywords)
    return rollout(task, Outside("mine", actor, task, wrappers), EPISODES, 11)


def restless(observation):
    return int(np.abs(observation).sum() * 1e4) % 20


class Restless:
    def predict(self, observations):
        return np.array([restless(each) for each in observations])


class Before(gym.Wrapper):
    """Does `something` to the bare environment before each step."""

    def __init__(self, env, something):
        super().__init__(env)
        self.something = something

    def step(self, action):
        self.something(self.unwrapped)
        return self.env.step(action)


def tries_a_step(core):
    saved = core.get_state()
    core.step(0)
    core.set_state(saved)


def tries_the_rest(core):
    saved = core.get_state()
    core.set_state(saved, seed=1)
    while not core.step(0)[2]:
        pass
    core.set_state(pickle.loads(pickle.dumps(saved)))


def tries_another_episode(core):
    saved = core.get_state()
    core.reset()
    core.step(7)
    core.set_state(saved)


def tries_a_copy(core):
    copy.deepcopy(core).step(0)


@pytest.mark.parametrize(
    "trial", [tries_a_step, tries_the_rest, tries_another_episode, tries_a_copy]
)
@pytest.mark.parametrize("env", ["hcv", "hcv-uncertain"])
def test_a_trial_that_is_taken_back_is_not_scored(trial, env):
    plain = played(restless, env=env)
    for actor in (restless, Restless()):
        looking = played(actor, partial(Before, something=trial), env)
        np.testing.assert_array_equal(looking.objective, plain.objective)
        assert looking.privileged == (env != "hcv") and not plain.privileged


def test_nor_is_a_rehearsal_of_the_whole_episode():
    class Rehearses(gym.Wrapper):
        def reset(self, **keywords):
            self.env.reset(**keywords)
            for _ in range(STEPS):
                self.env.step(0)
            return self.env.reset(**keywords)

    rehearsed = played(restless, Rehearses)
    np.testing.assert_array_equal(rehearsed.objective, played(restless).objective)
    assert rehearsed.privileged


def test_the_benchmark_scores_a_look_ahead_as_a_loop_of_ones_own_does():
    wrapper = partial(Before, something=tries_a_step)
    env = wrapper(gym.make("epi/HCV-v0"))
    env.reset()
    own = sum(env.step(19)[4]["net_cost"] for _ in range(env.unwrapped.horizon))
    rows = epi_envs.benchmark({"hcv": {"mine": lambda x: 19}}, wrappers=wrapper, progress=False)
    assert rows.loc[("hcv", "mine"), "net_cost"] == pytest.approx(own)


def test_a_foreign_state_that_stays_is_refused():
    other = gym.make("epi/HCV-v0", scenario={"steps": STEPS}).unwrapped
    other.reset()
    for _ in range(STEPS - 1):
        other.step(19)
    jumps = partial(Before, something=lambda core: core.set_state(other.get_state()))
    with pytest.raises(PolicyError, match=r"cannot be scored.*not of this episode"):
        played(restless, jumps, "hcv")


@pytest.mark.parametrize(
    ("name", "keywords", "hidden"),
    [
        ("state", {"surveillance": True}, True),
        ("state", {"stochastic": True, "randomize": True}, False),
        ("params", {"randomize": True}, True),
        ("params", {"surveillance": True}, False),
        ("world", {"world": {"effect": 0.5}}, True),
        ("world", {"robust": True}, True),
        ("levers", {"surveillance": True, "randomize": True, "robust": True}, False),
        ("reports", {"surveillance": True, "world": {"missing": 0.5}}, False),
    ],
)
def test_to_read_what_a_task_hides_is_privileged(name, keywords, hidden):
    reads = partial(Before, something=lambda core: getattr(core, name))
    assert played(restless, reads, "hcv", **keywords).privileged == hidden


def test_the_benchmark_marks_a_wrapper_that_reads_the_parameters():
    class Reads(gym.vector.VectorWrapper):
        def reset(self, **keywords):
            found = self.env.reset(**keywords)
            self.known = self.unwrapped.params
            return found

    class Steady:
        def predict(self, observations):
            return np.full(len(observations), 19)

    policies = {"hcv-uncertain": {"reads": Steady(), "fair": Steady()}}
    rows = epi_envs.benchmark(policies, wrappers={"reads": Reads}, progress=False)
    rows = rows.loc["hcv-uncertain"]
    assert set(rows.index[rows["privileged"]]) == {"reads", "clairvoyant"}
    assert rows.loc["reads", "gain"] == rows.loc["fair", "gain"]


class Leaks(gym.Wrapper):
    """Passes `tell(reward, info)` on, by one of three ways."""

    def __init__(self, env, tell, way, box=None):
        super().__init__(env)
        self.tell, self.way, self.box = tell, way, [False] if box is None else box

    def reset(self, **keywords):
        self.box[0] = False
        return self.env.reset(**keywords)

    def step(self, action):
        action = 19 if self.way == "action" and self.box[0] else action
        observation, reward, *ends, info = self.env.step(action)
        self.box[0] = self.tell(reward, info)
        return observation + (self.way == "observation") * self.box[0], reward, *ends, info


@pytest.mark.parametrize("way", ["observation", "action", "aside"])
@pytest.mark.parametrize(
    ("tell", "hidden"),
    [
        (lambda reward, info: reward < -10, True),
        (lambda reward, info: info["infections"] > 100, True),
        (lambda reward, info: info["time"] > 1, False),
    ],
)
def test_so_is_to_heed_the_reward_or_the_info_under_surveillance(way, tell, hidden):
    box = [False]
    wrapper = partial(Leaks, tell=tell, way=way, box=box)

    def actor(observation):
        return 5 * (way == "aside" and bool(box[0]))

    assert played(actor, wrapper).privileged == hidden
    assert not played(actor, wrapper, surveillance=False).privileged


def test_wrappers_that_only_log_remember_or_draw_lots_are_not():
    random = np.random.default_rng(0)
    noisy = partial(
        TransformObservation, func=lambda x: x + random.random(), observation_space=None
    )
    usual = [epi_envs.Memory, RecordEpisodeStatistics, NormalizeReward]
    assert not played(Restless(), [*usual, VecMonitor], "hcv-robust").privileged
    assert not played(Restless(), epi_envs.VectorMemory, world={"lateness": 1}).privileged
    assert not played(lambda x: random.integers(20), [epi_envs.Memory, Monitor, noisy]).privileged
    leak = partial(Leaks, tell=lambda reward, info: reward, way="observation")
    assert played(lambda x: random.integers(20), leak).privileged


def test_a_wrappers_time_is_counted(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    slow = partial(Before, something=lambda core: now.__setitem__(0, now[0] + 2))
    for actor in (restless, Restless()):
        assert played(actor, slow).seconds_per_decision == 2


class Conditioned:
    """Called as d3rlpy's Decision Transformer is."""

    def __init__(self):
        self.episodes = []

    def reset(self):
        self.episodes.append([])

    def predict(self, x, reward):
        self.episodes[-1].append(reward)
        return restless(x)


def test_a_policy_that_needs_the_last_reward_gets_it_and_under_surveillance_is_privileged():
    actor = Conditioned()
    result = played(actor)
    np.testing.assert_array_equal(result.objective, played(restless).objective)
    env = gym.make("epi/HCVUncertain-v0", scenario={"steps": STEPS})
    first = env.step(restless(env.reset(seed=11)[0]))[1]
    assert np.shape(actor.episodes) == (EPISODES, STEPS) and actor.episodes[0][:2] == [0, first]
    assert result.privileged and not played(Conditioned(), surveillance=False).privileged

    class Batched:
        def predict(self, observations, reward, state=None):
            assert reward.shape == (EPISODES,) and reward.any() == (state is not None)
            return Restless().predict(observations), "begun"

    np.testing.assert_array_equal(played(Batched()).objective, result.objective)
    assert played(lambda observation, reward: 3).privileged
    assert not played(lambda observation, reward=None: 3).privileged
