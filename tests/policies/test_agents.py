"""What an agent with a memory acts on, and how it keeps that memory."""

import copy
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import epi_envs
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import rollout

ENV, ID = "hcv-uncertain", "epi/HCVUncertain-v0"
pytestmark = pytest.mark.parametrize("algorithm", ["ppo", "dqn", "apg"])


class Shown(Policy):
    """Lets `agent` decide on the observations of `record`, which is filled where it is short."""

    def __init__(self, agent, record):
        self.agent, self.record = agent, record

    def start(self, simulator):
        self.agent.start(simulator)

    def decide(self, observations, step, levels):
        if step == len(self.record):
            self.record.append(observations.copy())
        return self.agent.decide(self.record[step], step, levels)


def recorded(agent, episodes=4):
    record = []
    played = rollout(make_task(ENV), Shown(agent, record), episodes, record=True)
    return record, played.trajectories


def test_the_same_observations_give_the_same_actions_whatever_the_truth(algorithm):
    agent = epi_envs.load_agent(ENV, algorithm)
    record, first = recorded(agent)
    other = make_task(ENV, params={"sharing_rate": 3})
    second = rollout(other, Shown(agent, record), 4, seed=9, record=True).trajectories
    assert not np.allclose(first.states[-1], second.states[-1], rtol=0.1)
    np.testing.assert_array_equal(first.decisions, second.decisions)
    assert (
        rollout(other, agent, 4, seed=9, record=True).trajectories.decisions != first.decisions
    ).any()


def test_predict_remembers_with_a_state_and_without_one(algorithm):
    agent = epi_envs.load_agent(ENV, algorithm)
    record, played = recorded(agent)
    state = None
    for observations, expected in [*zip(record, played.decisions, strict=True)] * 2:
        actions, state = agent.predict(observations, state)
        np.testing.assert_array_equal(actions, expected)

    # One agent serves four environments in turn, and is asked twice each time.
    agent = epi_envs.load_agent(ENV, algorithm)
    with pytest.warns(UserWarning, match="`state`"):
        taken = [[[agent.predict(one)[0] for _ in range(2)] for one in batch] for batch in record]
    assert np.mean(np.array(taken) == played.decisions[:, :, None]) > 0.99
    forgetful = [epi_envs.load_agent(ENV, algorithm).predict(batch)[0] for batch in record[::4]]
    assert np.mean(forgetful == played.decisions[::4]) < 0.95


def test_episode_start_clears_the_memory_of_those_it_marks(algorithm):
    agent, state = epi_envs.load_agent(ENV, algorithm), None
    *earlier, now = recorded(agent)[0][:20]
    for observations in earlier:
        state = agent.predict(observations, state)[1]
    marks = np.array([True, False, True, False])
    pasts = state, (state[0][::-1],)
    kept, swapped = (agent.predict(now, past)[1][0] for past in pasts)
    cleared, twin = (agent.predict(now, past, episode_start=marks)[1][0] for past in pasts)
    assert not np.allclose(kept[marks], swapped[marks])
    np.testing.assert_array_equal(cleared[marks], twin[marks])
    np.testing.assert_array_equal(cleared[~marks], kept[~marks])


def test_a_state_of_another_batch_is_refused(algorithm):
    agent = epi_envs.load_agent(ENV, algorithm)
    observations = gym.make_vec(ID, 3).reset(seed=0)[0]
    with pytest.raises(epi_envs.InputError, match="same batch"):
        agent.predict(observations[0], agent.predict(observations)[1])


def test_one_batch_without_a_state_is_exact_and_silent(algorithm):
    agent = epi_envs.load_agent(ENV, algorithm)
    record, played = recorded(agent)
    with warnings.catch_warnings(action="error"):
        agent.predict(record[9])  # met halfway
        for steps in (7, len(record), len(record)):  # an episode is given up, and two are played
            taken = [[agent.predict(batch)[0] for _ in range(2)] for batch in record[:steps]]
            assert (np.array(taken) == played.decisions[:steps, None]).all()
            agent = copy.deepcopy(agent)


@pytest.mark.parametrize(
    "asked",
    [
        lambda batch, step: [np.roll(batch, step, axis=0)],
        lambda batch, step: np.split(batch, 2),
        lambda batch, step: np.split(batch, [1 + step % 3]),
    ],
    ids=["shuffled", "halves", "changing parts"],
)
def test_any_other_order_warns_and_names_the_state(algorithm, asked):
    agent = epi_envs.load_agent(ENV, algorithm)
    with pytest.warns(UserWarning, match=r"predict\(observation, state\)") as warned:
        for step, batch in enumerate(recorded(agent)[0][:8]):
            for part in asked(batch, step):
                agent.predict(part)
    assert warned[0].filename == __file__


def test_two_known_epidemics_in_turn_warn_if_the_agent_has_a_memory(algorithm):
    agent = epi_envs.load_agent("hcv", algorithm)
    envs = [gym.make("epi/HCV-v0", params={"sharing_rate": rate}) for rate in (7, 10)]
    seen = [env.reset()[0] for env in envs]
    with warnings.catch_warnings(record=True, action="always") as warned:
        for _ in range(2):
            seen = [env.step(agent.predict(x)[0])[0] for env, x in zip(envs, seen, strict=True)]
    assert any("`state`" in str(each.message) for each in warned) == (algorithm == "apg")


def test_threads_share_an_agent_exactly(algorithm):
    agent = epi_envs.load_agent(ENV, algorithm)
    record, played = recorded(agent)
    episodes, interval = np.swapaxes(record, 0, 1), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool, warnings.catch_warnings(action="error"):
            each = list(pool.map(lambda seen: [agent.predict(x)[0] for x in seen], episodes))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(each, played.decisions.T)

    # One loop, whose calls go to two threads by turns.
    with ThreadPoolExecutor(1) as even, ThreadPoolExecutor(1) as odd:
        calls = ((even, odd)[i % 2].submit(agent.predict, x) for i, x in enumerate(record))
        np.testing.assert_array_equal([call.result()[0] for call in calls], played.decisions)
