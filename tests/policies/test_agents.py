"""What an agent with a memory acts on, and how it keeps that memory."""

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
    taken = [[[agent.predict(one)[0] for _ in range(2)] for one in batch] for batch in record]
    assert np.mean(np.array(taken) == played.decisions[:, :, None]) > 0.99
    forgetful = [epi_envs.load_agent(ENV, algorithm).predict(batch)[0] for batch in record[::4]]
    assert np.mean(forgetful == played.decisions[::4]) < 0.95


def test_a_state_of_another_batch_is_refused(algorithm):
    agent = epi_envs.load_agent(ENV, algorithm)
    observations = gym.make_vec(ID, 3).reset(seed=0)[0]
    with pytest.raises(epi_envs.InputError, match="same batch"):
        agent.predict(observations[0], agent.predict(observations)[1])
