"""An agent as an SB3 model, for the environment as `gym.make` gives it."""

import math
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy

from epi_envs.engine.problem.task import MAX_ACTIONS, Task
from epi_envs.envs.memory import Recall
from epi_envs.envs.sb3 import EpidemicVecEnv
from epi_envs.files import atomic_write, write_text
from epi_envs.policies.agent import Agent
from epi_envs.policies.trained.network import Network, layer_names
from epi_envs.policies.trained.recurrent_state import Follower
from epi_envs.training.hyperparameters import Sb3Settings
from epi_envs.training.runs import FINISHED, MODEL
from epi_envs.training.sb3.models import ALGORITHMS, build, set_weights
from epi_envs.training.sb3.strata import written_out

_WIDEST_WRITTEN_OUT = 2048

# Users' model.zip files import the classes below by these names, from this module.


class WithMemory(BaseFeaturesExtractor):
    """Appends the means that `predict` has set. Elsewhere, the past counts as the present."""

    def __init__(self, observation_space: spaces.Box, recall: dict[str, Any], names: list[str]):
        self.recall, self.names = Recall.model_validate(recall), names
        super().__init__(observation_space, len(names) + len(self.recall.names))
        self.memory: np.ndarray | None = None

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        given = observations.cpu().numpy()
        memory = self.recall.steady(given) if self.memory is None else self.memory
        return torch.as_tensor(Recall.appended(memory, given), device=observations.device)


class _Remembers:
    """`predict` keeps the memory as `Agent.predict` does."""

    _follower: Follower | None = None

    def predict(
        self: Any,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        parts = [module for module in self.modules() if isinstance(module, WithMemory)]
        self._follower = self._follower or Follower(Network(None, parts[0].recall), parts[0].names)
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        _, state = self._follower.act(batch, state, episode_start)
        try:
            for part in parts:
                part.memory = state[0]
            return super().predict(observation, deterministic=deterministic)[0], state  # type: ignore[misc]
        finally:
            for part in parts:
                part.memory = None


class RememberingPpo(_Remembers, ActorCriticPolicy):
    pass


class RememberingDqn(_Remembers, DQNPolicy):
    pass


class RememberingSac(_Remembers, SACPolicy):
    pass


_REMEMBERING = {"ppo": RememberingPpo, "dqn": RememberingDqn, "sac": RememberingSac}


def export(agent: Agent, task: Task, settings: Sb3Settings, folder: Path) -> None:
    card, weights = agent.card, dict(agent.weights)
    if agent.algorithm == "dqn" and task.multi_discrete:  # SB3's takes only Discrete
        if math.prod(task.choices) > MAX_ACTIONS:
            write_text(folder / FINISHED, "")
            return
        task = replace(task, multi_discrete=False)
    if card.sharing:
        widths = [card.sharing.strata * width for width in settings.net_arch]
        if max(widths) > _WIDEST_WRITTEN_OUT:
            write_text(folder / FINISHED, "")
            return
        width = len(card.observation_names) + (len(card.memory.names) if card.memory else 0)
        weights = written_out(weights, card.sharing, width, card.choices)
        settings = settings.model_copy(update={"net_arch": widths})
    if card.choices and not task.multi_discrete:
        # The output of a combination is the sum of those of its levers' choices.
        rows = (
            np.array(list(product(*map(range, task.choices)))) + np.cumsum([0, *task.choices])[:-1]
        )
        head = layer_names(weights, agent.algorithm)[-1]
        weights |= {n: weights[n][rows].sum(axis=1) for n in (f"{head}.weight", f"{head}.bias")}
    network: dict[str, Any] = {}
    if card.memory:
        arguments = {"recall": card.memory.model_dump(), "names": card.observation_names}
        network = {"policy": _REMEMBERING[agent.algorithm], "features_extractor_class": WithMemory}
        network["features_extractor_kwargs"] = arguments
    env = EpidemicVecEnv(task, settings.num_envs)
    kind = ALGORITHMS[agent.algorithm]
    model = build(kind, settings, env, settings.decisions(task), card.seed, **network)
    set_weights(model, weights)
    if hasattr(model, "replay_buffer_class"):
        model.replay_buffer_class = None  # loading chooses it again, and warns if it is set
    with atomic_write(folder / MODEL) as file:
        model.save(file)  # type: ignore[arg-type]
