"""A Minari data set for offline RL, with infos, written to minari-datasets/ and read back."""

import os
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np

os.environ["MINARI_DATASETS_PATH"] = str(Path("minari-datasets").resolve())  # it must be absolute
NAME = "epi/hcv-uncertain/random-v0"
shutil.rmtree(f"minari-datasets/{NAME}", ignore_errors=True)  # this script's last data set

env = minari.DataCollector(gym.make("epi_envs:epi/HCVUncertain-v0"), record_infos=True)
env.action_space.seed(0)
for seed in range(5):
    env.reset(seed=seed)
    for _ in range(env.unwrapped.horizon):
        env.step(env.action_space.sample())
env.create_dataset(NAME, algorithm_name="random", description="Random actions on hepatitis C")

dataset = minari.load_dataset(NAME)
episode, again = dataset[3], dataset.recover_environment()
again.reset(seed=3)
replayed = np.allclose([again.step(action)[1] for action in episode.actions], episode.rewards)
print(f"{dataset.total_episodes} episodes, {dataset.total_steps} steps")
print(f"episode 3: net cost {episode.infos['net_cost'].sum():,.0f}, replayed: {replayed}")
