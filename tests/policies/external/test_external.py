"""Each policy is also played by hand, in the loop that its own library would use."""

import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, TimeLimit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import epi_envs
from epi_envs.envs.registry import make_task
from epi_envs.policies.external import Outside, PolicyError
from epi_envs.policies.external import policy as outside
from epi_envs.policies.rollout import rollout

ENV, SHORT = "epi/HCVUncertain-v0", {"scenario": {"steps": 8}}
EPISODES, SEED = 5, 11


def costs(actor, wrappers=None, env=ENV):
    task = make_task(env, **SHORT)
    return rollout(task, Outside("mine", actor, task, wrappers), EPISODES, SEED).objective


def batch(env=ENV):
    return epi_envs.make_sb3_env(env, EPISODES, **SHORT)


def by_hand(model, envs):
    envs.seed(SEED)
    observations, state, starts, total = envs.reset(), None, np.ones(EPISODES, bool), 0
    for _ in range(8):
        actions, state = model.predict(observations, state, starts, deterministic=True)
        observations, _, starts, infos = envs.step(actions)
        total += np.array([info["net_cost"] for info in infos])
    return total


def excitable(model):
    """An untrained network would take one action whatever it saw."""
    for weights in model.policy.parameters():
        weights.data *= 3
    return model


def scramble(observation):
    return int(np.abs(observation).sum() * 1e4) % 20


class Scrambler:
    def predict(self, observations):
        return np.array([scramble(each) for each in observations])


def test_a_function_meets_the_episodes_of_make_vec(monkeypatch):
    monkeypatch.setattr(outside, "_MOST_AT_ONCE", 2)
    envs, total = gym.make_vec(ENV, EPISODES, **SHORT), 0
    observations, _ = envs.reset(seed=SEED)
    for _ in range(8):
        observations, *_, info = envs.step(Scrambler().predict(observations))
        total += info["net_cost"]
    assert costs(scramble) == pytest.approx(total, rel=1e-12)
    assert costs(Scrambler()) == pytest.approx(total, rel=1e-12)


def test_a_function_gets_one_episode_after_another_and_nothing_but_its_observations():
    seen = []

    def spy(observation):
        seen.append(observation.copy())
        assert observation.base is None or observation.base.size == observation.size
        observation[:] = np.nan
        return 3

    assert costs(spy) == pytest.approx(costs(lambda observation: 3))
    clock = gym.make(ENV).unwrapped.observation_names.index("time")
    assert np.array(seen)[:, clock] * 8 == pytest.approx(np.tile(np.arange(8), EPISODES))


def test_a_recurrent_policy_keeps_its_state():
    recurrent = pytest.importorskip("sb3_contrib").RecurrentPPO
    small = {"lstm_hidden_size": 8, "net_arch": [8]}
    model = excitable(recurrent("MlpLstmPolicy", batch(), policy_kwargs=small, seed=0))
    assert costs(model) == pytest.approx(by_hand(model, batch()), rel=1e-12)
    assert costs(model) != pytest.approx(costs(lambda x: model.predict(x, deterministic=True)[0]))


def test_a_normalised_and_stacked_policy_in_every_way_of_saying_so(tmp_path):
    trained = VecNormalize(VecFrameStack(batch(), 3))
    model = excitable(PPO("MlpPolicy", trained, n_steps=8, batch_size=40, seed=0).learn(40))
    trained.save(tmp_path / "statistics")
    model.save(tmp_path / "model")
    loaded, before = PPO.load(tmp_path / "model"), trained.obs_rms.mean.copy()
    stack, normalise = (
        partial(VecFrameStack, n_stack=3),
        partial(VecNormalize.load, tmp_path / "statistics"),
    )
    frozen = normalise(stack(batch()))
    frozen.training = False
    expected = pytest.approx(by_hand(model, frozen), rel=1e-12)

    with warnings.catch_warnings(action="error"):
        assert costs(model) == expected
        assert costs(loaded, trained) == expected
        assert costs(loaded, [stack, normalise]) == expected
        assert costs(loaded, [stack, pickle.loads(pickle.dumps(trained))]) == expected
        assert costs(loaded, lambda env: normalise(stack(DummyVecEnv([lambda: env])))) == expected
        assert costs(lambda x: loaded.predict(x, deterministic=True)[0], trained) == expected
    assert trained.training and np.array_equal(trained.obs_rms.mean, before)

    with pytest.warns(UserWarning, match="'mine' was trained behind VecNormalize"):
        assert costs(loaded, stack) != expected
    with pytest.raises(epi_envs.InputError, match=r"'mine' was trained on observations.*wrappers="):
        costs(loaded)
    with pytest.raises(epi_envs.InputError, match="may hold pickles"):
        epi_envs.evaluate(ENV, tmp_path / "model.zip")
    with pytest.raises(epi_envs.InputError, match="no statistics"):
        costs(loaded, [stack, VecNormalize])


def test_gymnasiums_frame_stacking_is_sb3s():
    expected = pytest.approx(costs(Scrambler(), lambda env: VecFrameStack(env, 3)))
    stack = [partial(FrameStackObservation, stack_size=3, padding_type="zero"), FlattenObservation]
    assert costs(scramble, stack) == expected != costs(scramble)
    assert costs(Scrambler(), stack) == expected
    assert costs(Scrambler(), [*stack, partial(VecFrameStack, n_stack=1)]) == expected


def test_the_memory_is_the_same_in_both_forms():
    single, vector = (costs(Scrambler(), w) for w in (epi_envs.Memory, epi_envs.VectorMemory))
    assert single == pytest.approx(vector) != costs(scramble)
    assert single == pytest.approx(costs(scramble, epi_envs.Memory))


def test_multi_discrete_actions_reach_their_levers():
    task = make_task("hcv", multi_discrete=True)
    played = rollout(task, Outside("mine", lambda x: [3, 1], task), record=True)
    assert list(played.trajectories.levels[-1, 0]) == [0.57, task.levers[1].levels[1]]


def test_wrappers_may_change_actions_and_be_for_vector_environments():
    env = "epi/HCVContinuous-v0"
    halfway = pytest.approx(costs(lambda x: [0, 1], env=env))
    for wrapper in (gym.wrappers.RescaleAction, gym.wrappers.vector.RescaleAction):
        rescaled = partial(wrapper, min_action=np.float32(0), max_action=np.float32(1))
        assert costs(lambda x: np.array([0.5, 1], np.float32), rescaled, env) == halfway


def fails_late(observation):
    return [3][int(observation[-1] > 0.3)]


@pytest.mark.parametrize(
    ("actor", "wrappers", "message"),
    [
        (fails_late, None, r"'mine' failed in step 3 of episode 0 .*IndexError.*test_external.py"),
        (lambda x: 99 * int(x[-1] > 0.2), None, r"'mine' gave an action .* step 2 .* got 99"),
        (lambda x: None, None, "step 0 .* got None"),
        (lambda x: 2.5, None, "got 2.5"),
        (type("One", (), {"predict": lambda self, x: (3, None)})(), None, "gets a batch"),
        (scramble, partial(TimeLimit, max_episode_steps=4), "stopped by its wrappers in step 3"),
    ],
)
def test_a_fault_names_the_policy_and_the_step(actor, wrappers, message):
    with pytest.raises(PolicyError, match=message):
        costs(actor, wrappers)


@pytest.mark.parametrize(
    ("wrappers", "message"),
    [
        (lambda env: 1 / 0, "fit no kind.*ZeroDivision"),
        (lambda env: None, "None"),
        (4, "not a int"),
    ],
)
def test_wrappers_that_are_none_are_refused(wrappers, message):
    with pytest.raises(epi_envs.InputError, match=message):
        costs(scramble, wrappers)
