"""A loop of your own: 25 fixed policies at once, under Gymnasium's vector wrappers."""

import gymnasium as gym
import numpy as np
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

envs = gym.make_vec("epi_envs:epi/HCV-v0", num_envs=25)
envs = NormalizeObservation(RecordEpisodeStatistics(envs))
observations, info = envs.reset(seed=0)
while "episode" not in info:
    observations, rewards, terminated, truncated, info = envs.step(np.arange(25))

best = info["episode"]["r"].argmax()
print("best fixed levels:", {name: float(x[best]) for name, x in envs.unwrapped.levers.items()})
