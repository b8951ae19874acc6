"""The JAX form gives the episodes of the native environment."""

import gymnasium as gym
import jax
import numpy as np
import pytest
from scipy.stats import ks_2samp

import epi_envs
import epi_envs.jax
from epi_envs.declare import Model, where
from epi_envs.envs.registry import find

KEY = jax.random.key(0)


def random_actions(space, steps):
    space.seed(0)
    return np.array([space.sample() for _ in range(steps)])


def assert_same(native, env, episode, tolerance):
    actions = random_actions(native.action_space, env.horizon)
    native.reset(seed=0)
    observations, rewards, _, _, infos = zip(*map(native.step, actions), strict=True)
    ours = jax.jit(lambda: episode(env, KEY, actions))()
    assert env.action_space() == native.action_space
    assert env.observation_space() == native.observation_space
    np.testing.assert_allclose(ours[0], observations, atol=max(tolerance, 3e-7))
    np.testing.assert_allclose(ours[1], rewards, atol=tolerance * np.abs(rewards).max())
    for name, values in ours[2].items():
        theirs = np.array([info[name] for info in infos])
        np.testing.assert_allclose(values, theirs, atol=tolerance * np.abs(theirs).max())
    return ours


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("sir-stringency", {"scenario": "paper"}),
        ("malaria", {"budget": 2.0, "reward": "vector"}),
        ("chlamydia-continuous", {"params": {"wtp": 500}}),
        ("hcv", {"max_changes": 3, "multi_discrete": True}),
        ("hcv-two-groups", {}),
        ("covid-ages", {}),
        ("covid-regions", {"budget": 900.0}),
    ],
)
def test_in_float64_an_episode_is_the_same_to_1e_6(name, keywords, episode, doubles):
    env, _ = epi_envs.jax.make(name, **keywords)
    native = gym.make(find(name).id, disable_env_checker=True, **keywords)
    info = assert_same(native, env, episode, 1e-6)[2]
    assert "budget" not in keywords or info["action_scale"].min() < 1


def test_in_float32_it_is_nearly_so(episode):
    env, _ = epi_envs.jax.make("sir-stringency")
    rewards = assert_same(gym.make("epi/SIRStringency-v0"), env, episode, 1e-3)[1]
    assert rewards.dtype == np.float32


def test_so_is_a_users_model_with_dates(episode, doubles, own_registry):
    m = Model("dated", time_unit="day", health_unit="QALY", wtp=100)
    S = m.compartment("S", 990, role="susceptible")
    I = m.compartment("I", 10, role="infected")
    R = m.compartment("R", 0)
    distance = m.lever("distance", "share")
    mobility = m.series("mobility", [1, 0.6, 1.2], every=9)
    m.flow(S, I, 0.3 * mobility * (1 - distance) * I / 1000)
    m.flow(I, R, where(m.time > 17.5, 0.2, 0.1))
    m.pulse(S, R, 0.3, at=[10])
    m.limit("beds", I, at_most=15)
    m.costs(intervention=distance**2, health=I)
    m.scenario("default", steps=6, step_length=7, levers={"distance": [0, 0.5]})
    epi_envs.register(m, "my/Dated-v0")
    env, _ = epi_envs.jax.make(m)
    info = assert_same(gym.make("my/Dated-v0"), env, episode, 1e-6)[2]
    assert info["excess_beds"].max() > 0


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("hcv-uncertain", {"scenario": {"steps": 20}}),
        # Three cases at the start, so that many of the outbreaks die out.
        ("sir-stringency", {"stochastic": True, "params": {"initial_S": 5000, "initial_I": 3}}),
    ],
)
def test_under_chance_it_has_the_same_distribution(name, keywords, episode):
    count = 2000
    env, _ = epi_envs.jax.make(name, **keywords)
    native = gym.make_vec(find(name).id, count, **keywords)
    actions = random_actions(native.single_action_space, env.horizon)
    native.reset(seed=0)
    observations, rewards, _, _, infos = zip(
        *(native.step(np.full(count, action)) for action in actions), strict=True
    )
    ours = jax.jit(jax.vmap(lambda key: episode(env, key, actions)))(jax.random.split(KEY, count))
    pairs = [
        (ours[1].sum(axis=1), np.sum(rewards, axis=0)),
        (ours[2]["infections"].sum(axis=1), sum(info["infections"] for info in infos)),
        *zip(ours[0][:, 9].T, observations[9].T, strict=True),
    ]
    for a, b in pairs:
        # Many episodes are equal, and float32 puts them a little to one side.
        margin = 1e-5 * np.abs(b).mean() + 1e-6
        assert ks_2samp(a + margin, b, "greater").pvalue > 5e-4
        assert ks_2samp(a - margin, b, "less").pvalue > 5e-4
    counts = np.array(list(env.counts(ours[3]).values()))
    assert (counts == np.abs(np.rint(counts))).all()


def test_step_starts_the_next_episode_and_a_bad_action_gives_nan():
    env, params = epi_envs.jax.make("hcv", scenario={"steps": 2})
    step, (first, state) = jax.jit(env.step), env.reset(KEY, params)
    _, state, reward, done, _ = step(KEY, state, 3, params)
    assert (reward < 0, done) == (True, False)
    assert np.isnan(step(KEY, state, 25, params)[2])
    observation, _, _, done, _ = step(KEY, state, 3, params)
    assert done
    np.testing.assert_allclose(observation, first, atol=1e-6)


def test_mistakes_are_named():
    env, _ = epi_envs.jax.make("hcv")
    with pytest.raises(epi_envs.InputError, match="Did you mean 'sharing_rate'"):
        env.reset(KEY, {"sharing_rat": 1})
    with pytest.raises(epi_envs.InputError, match=r"jax\.vmap"):
        env.step(KEY, env.reset(KEY)[1], np.zeros(3, int))


def test_a_world_is_data_that_may_differ_across_a_batch(episode, doubles):
    world = {"effect": {"treatment": 0.6}, "fatigue": 0.5, "drift": 0.4, "jump": 0.3}
    env, params = epi_envs.jax.make("hcv", world={})
    native = gym.make_vec("epi/HCV-v0", 2, world=world | {"drift": [0.4, -0.2]})
    actions = random_actions(native.single_action_space, env.horizon)
    native.reset(seed=0)
    theirs = np.array([native.step([action] * 2)[1] for action in actions])
    params |= {"world.effect.treatment": 0.6, "world.fatigue": 0.5, "world.jump": 0.3}
    ours = jax.vmap(lambda drift: episode(env, KEY, actions, params | {"world.drift": drift})[1])
    np.testing.assert_allclose(jax.jit(ours)(np.array([0.4, -0.2])).T, theirs, atol=1e-7)


def test_the_robust_form_has_the_native_distribution_of_reports_and_costs(episode):
    env, _ = epi_envs.jax.make("hcv-robust", stochastic=False)
    native, actions = gym.make_vec("epi/HCVRobust-v0", 1500, stochastic=False), np.full(80, 12)
    native.reset(seed=0)
    seen, rewards, *_ = zip(*(native.step(np.full(1500, a)) for a in actions), strict=True)
    ours = jax.jit(jax.vmap(lambda key: episode(env, key, actions)[:2]))(
        jax.random.split(KEY, 1500)
    )
    assert ks_2samp(ours[1].sum(axis=1), np.sum(rewards, axis=0)).pvalue > 0.001
    seen, marks = np.array(seen), env.observation_names.index("missing_reported_0")
    assert ks_2samp(ours[0][:, 5, 0].round(4), seen[5, :, 0].round(4)).pvalue > 0.001
    np.testing.assert_allclose(ours[0][..., marks].mean(0), seen[..., marks].mean(1), atol=0.04)
