"""Stable-Baselines3 with nothing of ours but the id."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

envs = make_vec_env("epi_envs:epi/HCV-v0", n_envs=8, seed=0)
# The reward is discounted already, so gamma is 1.
model = PPO("MlpPolicy", envs, gamma=1, n_steps=80, batch_size=160, learning_rate=2e-3, seed=0)
before, _ = evaluate_policy(model, envs, n_eval_episodes=1)
after, _ = evaluate_policy(model.learn(10_000), envs, n_eval_episodes=1)
print(f"return before and after training: {before:.2f} {after:.2f}")
