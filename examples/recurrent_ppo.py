"""An LSTM policy from sb3-contrib, where the state is hidden. It needs more steps to learn."""

from sb3_contrib import RecurrentPPO
from stable_baselines3.common.evaluation import evaluate_policy

import epi_envs

envs = epi_envs.make_sb3_env("epi/HCVUncertain-v0", num_envs=16)
model = RecurrentPPO(
    "MlpLstmPolicy",
    envs,
    gamma=1,
    n_steps=80,
    batch_size=640,
    n_epochs=4,
    policy_kwargs={"lstm_hidden_size": 32},
    seed=0,
)
mean, spread = evaluate_policy(model.learn(2_500), envs, n_eval_episodes=16)
print(f"return: {mean:.2f} ± {spread:.2f}")
