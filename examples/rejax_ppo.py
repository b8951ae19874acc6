"""rejax's PPO on the JAX form, compiled from end to end, then scored in the native simulator."""

import jax
import rejax

import epi_envs
from epi_envs.jax import gymnax

env, params = gymnax.make("hcv-uncertain", five_values=True)
ppo = rejax.PPO.create(
    env=env,
    env_params=params,
    total_timesteps=102_400,
    eval_freq=102_400,
    num_envs=32,
    num_steps=80,
    num_minibatches=8,
    num_epochs=4,
    gamma=1.0,  # the reward is discounted already
    learning_rate=2e-3,
    normalize_observations=True,
)
trained, (lengths, returns) = jax.jit(ppo.train)(jax.random.key(0))
before, after = returns.mean(axis=1)
print(f"return before and after training: {before:.2f} {after:.2f}")


class Likeliest:
    def predict(self, observations):
        seen = ppo.normalize_obs(trained.obs_rms_state, observations)
        return ppo.actor.apply(trained.actor_ts.params, seen, method="_action_dist").mode()


rows = epi_envs.benchmark({"hcv-uncertain": {"rejax": Likeliest()}}, progress=False)
print(rows[["net_cost", "gain"]])
