"""The memory as other people's learners get it."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode

from epi_envs import InputError, Memory, VectorMemory

ID, SHORT = "epi/HCVUncertain-v0", {"scenario": {"steps": 12}}


def test_a_mean_is_plain_until_its_span_is_full_and_then_exponential():
    env = Memory(gym.make(ID), spans=[1, 6])
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(20))]
    assert all(observation in env.observation_space for observation in seen)
    table = pd.DataFrame(seen, columns=env.observation_names).astype(float)
    levels = table["treatment"]
    later = pd.Series([levels[:6].mean(), *levels[6:]]).ewm(alpha=1 / 6, adjust=False).mean()
    expected = [*levels[:5].expanding().mean(), *later]
    assert table["treatment_mean_6"].tolist() == pytest.approx(expected, abs=1e-6)
    newest = table[["log_reported_0", "log_reported_0_mean_1"]][5:]
    assert newest.iloc[:, 0].tolist() == pytest.approx(newest.iloc[:, 1].tolist(), abs=1e-6)
    np.testing.assert_array_equal(env.reset(seed=0)[0], seen[0])


def test_a_report_that_has_not_arrived_leaves_the_means_alone():
    env = Memory(gym.make("epi/HCVRobust-v0", world={"missing": 0.5}), spans=[6])
    seen = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(20))]
    table = pd.DataFrame(seen, columns=env.observation_names)
    arrived = table["missing_reported_0"][5:] == 0
    assert 3 < arrived.sum() < 13
    assert (table["log_reported_0_mean_6"].diff()[5:] != 0).tolist() == arrived.tolist()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_remembers_as_single_environments_do(mode):
    batch = VectorMemory(gym.make_vec(ID, 3, autoreset_mode=mode, **SHORT))
    each = gym.make_vec(
        ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, wrappers=[Memory], **SHORT
    )
    np.testing.assert_allclose(batch.reset(seed=[4, 5, 6])[0], each.reset(seed=4)[0], atol=1e-6)
    for actions in np.random.default_rng(0).integers(25, size=(30, 3)):
        ours, theirs = batch.step(actions), each.step(actions)
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-6)
        if "final_obs" in theirs[4]:
            finals = (np.stack(step[4]["final_obs"]) for step in (ours, theirs))
            np.testing.assert_allclose(*finals, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Memory(gym.make("CartPole-v1")), "environment of epi-envs"),
        (lambda: Memory(Memory(gym.make(ID))), "goes on first"),
        (lambda: Memory(gym.make(ID), spans=[0]), "spans"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
