"""Stable-Baselines3 models from settings, and their weights as plain arrays."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from epi_envs.stored import Arrays
from epi_envs.training.hyperparameters import Settings

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "sac": SAC}
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
_MAX_REPLAYED_VALUES = 30_000_000


class BatchedDqn(DQN):
    """SB3's DQN explores in all environments at once or in none. Here each tosses its own coin."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        with torch.no_grad():
            actions = self.q_net(torch.as_tensor(observation)).numpy().argmax(axis=1)
        exploring = np.random.random(len(actions)) < (0 if deterministic else self.exploration_rate)
        actions[exploring] = np.random.randint(self.action_space.n, size=exploring.sum())  # type: ignore[attr-defined]
        return actions, state


def build(kind: Any, settings: Settings, env: VecEnv, horizon: int, seed: int) -> BaseAlgorithm:
    """A model of the class `kind`. PPO's rollouts are whole episodes."""
    arguments = settings.model_dump(exclude={"steps", "num_envs", "action_repeat", "reward_unit"})
    network = {
        "net_arch": arguments.pop("net_arch"),
        "activation_fn": _ACTIVATIONS[arguments.pop("activation")],
        "optimizer_kwargs": {"fused": True},
    }
    arguments["learning_rate"] = LinearSchedule(settings.learning_rate, 0.0, 1.0)
    if kind is PPO:
        network["log_std_init"] = arguments.pop("log_std_init")
        network["optimizer_kwargs"]["eps"] = 1e-5
        rollout = horizon * env.num_envs
        whole = [rollout // parts for parts in range(1, rollout // 2 + 1) if rollout % parts == 0]
        batch = min(whole, key=lambda size: abs(np.log(size / settings.batch_size)), default=1)
        arguments |= {"n_steps": horizon, "batch_size": batch, "normalize_advantage": batch > 1}
    else:
        room = _MAX_REPLAYED_VALUES // int(np.prod(env.observation_space.shape or ()))
        arguments |= {"buffer_size": min(arguments["buffer_size"], room), "train_freq": 1}
        if "target_update_interval" in arguments:
            arguments["target_update_interval"] = max(
                arguments["target_update_interval"], env.num_envs
            )
    model: BaseAlgorithm = kind(
        "MlpPolicy", env, policy_kwargs=network, device="cpu", seed=seed, **arguments
    )
    return model


def weights_of(model: BaseAlgorithm) -> Arrays:
    """The policy's state dict, less the target networks that only trail the others."""
    state = model.policy.state_dict()
    return {name: tensor.numpy().copy() for name, tensor in state.items() if "_target" not in name}


def set_weights(model: BaseAlgorithm, weights: Arrays) -> None:
    names = model.policy.state_dict()
    model.policy.load_state_dict(
        {n: torch.tensor(weights[n.replace("_target", "")]) for n in names}
    )
