"""Stable-Baselines3 models from settings, and their weights as plain arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from epi_envs.stored import Arrays
from epi_envs.training.hyperparameters import Sb3Settings, Settings
from epi_envs.training.sb3.networks import DuelingNetwork, DuelingPolicy
from epi_envs.training.sb3.strata import CooperativeBuffer, EachStratum

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "dqn": DQN, "sac": SAC}
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
_MAX_REPLAYED_VALUES = 30_000_000
_NOT_SB3S = {*Settings.model_fields, "reward_unit", "by_lever", "informed_critic"}
_NOT_SB3S |= {"shared", "cooperation"}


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


class DuelingDqn(DQN):
    """DQN with a `DuelingNetwork`, which makes and explores each lever's choice on its own."""

    q_net: DuelingNetwork
    q_net_target: DuelingNetwork

    def __init__(self, policy: str | type[BasePolicy], env: VecEnv, **arguments: Any):
        levers = env.action_space
        counts = getattr(levers, "nvec", None)
        self._counts = np.array([levers.n] if counts is None else counts)  # type: ignore[attr-defined]
        arguments["policy_kwargs"]["counts"] = self._counts.tolist()
        env.action_space = spaces.Discrete(1)  # SB3 would refuse any other kind
        super().__init__(DuelingPolicy, env, **arguments)
        env.action_space = levers
        buffer: Any = self.replay_buffer
        buffer.action_dim = len(self._counts)
        buffer.actions = np.zeros((*buffer.rewards.shape, len(self._counts)), np.int64)

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            parts = self.q_net.by_lever(torch.as_tensor(self._last_obs))
        best = np.array([part.numpy().argmax(axis=1) for part in parts]).T
        chance = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        anything = (np.random.random(best.shape) * self._counts).astype(int)
        actions = np.where(np.random.random(best.shape) < chance, anything, best)
        return actions, actions

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        assert self.replay_buffer
        optimizer = self.policy.optimizer
        self._update_learning_rate(optimizer)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            with torch.no_grad():
                future = (1 - batch.dones) * self.q_net_target.value_net(batch.next_observations)
            discounts = self.gamma if batch.discounts is None else batch.discounts
            loss = torch.nn.functional.smooth_l1_loss(
                self.q_net.of(batch.observations, batch.actions), batch.rewards + discounts * future
            )
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.q_net.parameters(), self.max_grad_norm)
            optimizer.step()
        self._n_updates += gradient_steps
        self.logger.record("train/loss", loss.item())


def build(
    kind: Callable[..., BaseAlgorithm],
    settings: Sb3Settings,
    env: VecEnv,
    horizon: int,
    seed: int,
    policy: str | type[BasePolicy] = "MlpPolicy",
    **network: Any,
) -> BaseAlgorithm:
    """A model of the class `kind`. PPO's rollouts are whole episodes."""
    arguments = settings.model_dump(exclude=_NOT_SB3S)
    network |= {
        "net_arch": settings.net_arch,
        "activation_fn": _ACTIVATIONS[settings.activation],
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
        if isinstance(env, EachStratum):
            arguments["rollout_buffer_class"] = CooperativeBuffer
            arguments["rollout_buffer_kwargs"] = {"strata": env.sharing.strata}
    else:
        room = _MAX_REPLAYED_VALUES // int(np.prod(env.observation_space.shape or ()))
        arguments |= {"buffer_size": min(arguments["buffer_size"], room), "train_freq": 1}
        if "target_update_interval" in arguments:
            arguments["target_update_interval"] = max(
                arguments["target_update_interval"], env.num_envs
            )
    return kind(policy, env, policy_kwargs=network, device="cpu", seed=seed, **arguments)


def weights_of(model: BaseAlgorithm) -> Arrays:
    """The policy's state dict, less the target networks that only trail the others."""
    state = model.policy.state_dict()
    return {name: tensor.numpy().copy() for name, tensor in state.items() if "_target" not in name}


def set_weights(model: BaseAlgorithm, weights: Arrays) -> None:
    names = model.policy.state_dict()
    model.policy.load_state_dict(
        {n: torch.tensor(weights[n.replace("_target", "")]) for n in names}
    )
