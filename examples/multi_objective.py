"""Health and money as two objectives, weighed by MO-Gymnasium."""

import gymnasium as gym
import numpy as np
from mo_gymnasium.wrappers import LinearReward

env = gym.make("epi_envs:epi/Chlamydia-v0", reward="vector")
env = LinearReward(env, weight=np.array([104_000, 1]))  # $ for each QALY, and $ for each $
env.reset(seed=0)
total, terminated = 0.0, False
while not terminated:
    observation, reward, terminated, truncated, info = env.step(0)
    total += reward
print(f"net cost of doing nothing: {-total:.1f}")
