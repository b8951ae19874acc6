"""RLlib's PPO in this process, on a Ray that listens on loopback alone."""

import os

# Ray reads these as it is imported. Despite its name, the second keeps Linux to 127.0.0.1 too.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"

import ray
from ray.rllib.algorithms.ppo import PPOConfig

ray.init("local", num_cpus=1, include_dashboard=False)
config = (
    PPOConfig()
    .environment("epi_envs:epi/HCV-v0", env_config={"params": {"wtp": 50_000}})
    .env_runners(num_env_runners=0, num_envs_per_env_runner=4)
    .rl_module(model_config={"fcnet_hiddens": [64]})
    # The reward is discounted already, so gamma is 1.
    .training(gamma=1, lambda_=0.9, lr=3e-3, train_batch_size_per_learner=640, num_epochs=4)
    .debugging(seed=0)
)
algorithm = config.build_algo()
for iteration in range(3):  # it needs many more to learn
    played = algorithm.train()["env_runners"]
    length, total = played["episode_len_mean"], played["episode_return_mean"]
    print(f"iteration {iteration}: {length:.0f} steps an episode, return {total:.2f}")
algorithm.stop()
ray.shutdown()
