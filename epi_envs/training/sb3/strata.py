"""PPO for a network that the strata share, each of which SB3 takes for an environment."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from epi_envs.policies.trained.network import Choices, layer_names
from epi_envs.policies.trained.sharing import Sharing
from epi_envs.stored import Arrays


class EachStratum(VecEnvWrapper):
    """Around a `TrainingEnv` that has a row of observations and a reward for each stratum."""

    def __init__(self, env: VecEnv, sharing: Sharing):
        super().__init__(env)
        self.sharing = sharing
        self.num_envs *= sharing.strata

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self.sharing.gathered(actions))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        rows = np.reshape(np.asarray(observations), (self.num_envs, -1))
        infos = infos + [{}] * (self.num_envs - len(infos))  # each episode is reported once
        return rows, rewards.ravel(), ended.repeat(self.sharing.strata), infos


class CooperativeBuffer(RolloutBuffer):
    """The critic learns each stratum's own return, but the actor also answers for the others'.

    With a `cooperation` of 1, that is the gradient of the whole return. Less is biased
    toward selfishness, but leaves out much of the noise of the others' exploring.
    """

    cooperation = 1.0

    def __init__(self, *args: Any, strata: int, **kwargs: Any):
        self._strata = strata
        super().__init__(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        own = self.advantages.reshape(self.buffer_size, -1, self._strata)
        own += self.cooperation * (own.sum(axis=2, keepdims=True) - own)


def written_out(weights: Arrays, sharing: Sharing, width: int, choices: Choices | None) -> Arrays:
    """The same policy as plain layers over `width` entries, with a block for each stratum."""
    count, flat = sharing.strata, {}
    # A row is an affine function of the entries, so its values at a few points give it whole.
    origin, *steps = sharing.rows(np.eye(width + 1, width, -1)).reshape(width + 1, count, -1)
    slopes = np.stack(steps, axis=2) - origin[:, :, None]
    for name in (name.removesuffix(".weight") for name in weights if name.endswith(".weight")):
        matrix, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        if name.endswith(".0"):
            matrix, bias = np.vstack(matrix @ slopes), (origin @ matrix.T + bias).ravel()
        else:
            matrix, bias = np.kron(np.eye(count), matrix), np.tile(bias, count)
        flat[f"{name}.weight"], flat[f"{name}.bias"] = matrix, bias

    sizes = sharing.of_a_row([len(each) for each in choices or [[0]] * len(sharing.levers)])
    starts = np.cumsum([0, *sizes])
    outputs = np.concatenate(
        [at * starts[-1] + np.arange(*starts[place : place + 2]) for at, place in sharing.levers]
    )
    for part in ("weight", "bias"):
        head = f"{layer_names(weights, 'ppo')[-1]}.{part}"
        flat[head] = flat[head][outputs]
        flat[f"value_net.{part}"] = flat[f"value_net.{part}"].sum(axis=0, keepdims=True)
    if "log_std" in weights:
        flat["log_std"] = np.tile(weights["log_std"], count)[outputs]
    return {name: array.astype(np.float32) for name, array in flat.items()}
