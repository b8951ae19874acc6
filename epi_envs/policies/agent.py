"""Trained agents: `weights.npz` and `card.json` in a folder. Playing one needs NumPy alone."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import ENTRIES, find
from epi_envs.errors import InputError, unknown
from epi_envs.files import bundled
from epi_envs.policies.policy import Policy
from epi_envs.policies.trained.cards import Card, Measured, Recipe
from epi_envs.policies.trained.network import Algorithm, Network, network_of
from epi_envs.policies.trained.recurrent_state import Follower, RecurrentState
from epi_envs.stored import Arrays, read_arrays, read_json, write_arrays, write_json

__all__ = ["Agent", "Card", "Measured", "Recipe", "load_agent", "open_agent"]

CARD, WEIGHTS = "card.json", "weights.npz"
# Where a run keeps its best agent.
RUN_AGENT = "agent"
_REMEDY = "Copy the folder again, or train again."


class NetworkPolicy(Policy):
    """Plays a network. Of the simulator it reads only the batch's size and the kind of action."""

    def __init__(self, network: Network):
        self._network = network

    def start(self, simulator: Simulator) -> None:
        self._state, self._played = self._network.blank(simulator.count), simulator.task

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        actions, self._state = self._network.act(observations, self._state)
        task = self._played
        return actions if task.continuous else in_space(actions, task.choices, task.multi_discrete)


def in_space(picks: np.ndarray, counts: Sequence[int], multi_discrete: bool) -> np.ndarray:
    """A network's discrete actions as those of a task with these `counts` of choices."""
    if picks.shape[1] == len(counts):
        return picks if multi_discrete else np.ravel_multi_index(tuple(picks.T), counts)
    return np.transpose(np.unravel_index(picks[:, 0], counts)) if multi_discrete else picks[:, 0]


class Agent(NetworkPolicy):
    """A trained policy with Stable-Baselines3's `predict`."""

    def __init__(self, card: Card, weights: Arrays, folder: Path):
        layout = card.activation, card.continuous, card.choices, card.memory, card.sharing
        super().__init__(network_of(weights, card.algorithm, *layout))
        self.card, self.weights, self.folder = card, weights, folder
        self.algorithm = card.algorithm
        self._random = np.random.default_rng(card.seed)
        names = card.observation_names
        self._follower = Follower(self._network, names)
        self._network.act(np.zeros((1, len(names)), np.float32), self._network.blank(1))

    def predict(
        self,
        observation: ArrayLike,
        state: RecurrentState | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, RecurrentState | None]:
        """The action for one `observation`, or the actions for a batch, and the agent's memory.

        Pass that memory back as `state`. It is cleared where `episode_start` is true, and at time
        0. Without a `state`, the agent continues its last call, and warns if this cannot follow it.
        PPO and SAC sample their action unless `deterministic`.
        """
        card, width = self.card, len(self.card.observation_names)
        try:
            given = np.asarray(observation, np.float32)
        except (TypeError, ValueError):
            raise InputError("predict takes an observation alone, without reset's info.") from None
        if given.ndim not in (1, 2) or given.shape[-1] != width or not np.isfinite(given).all():
            raise InputError(
                f"This agent of {card.env} takes finite observations of {width} values, but "
                f"got an array of shape {given.shape}. Is it from that environment?"
            )
        random = None if deterministic else self._random
        actions, state = self._follower.act(np.atleast_2d(given), state, episode_start, random)
        if not card.continuous:
            counts = [len(each) for each in card.choices or ()]
            multi_discrete = bool(card.keywords.get("multi_discrete"))
            actions = in_space(actions, counts, multi_discrete)
        return (actions if given.ndim == 2 else actions.squeeze(axis=0)), state

    def task(self) -> Task:
        return self.card.task()

    def trained_on_other_equations(self, task: Task) -> bool:
        return self.card.had_other_equations(task)

    def check_fits(self, task: Task) -> None:
        """Raise unless this agent can play `task`."""
        if misfit := self._misfit(task):
            raise InputError(
                f"The agent in {self.folder} was trained on {self.card.env}, and {misfit}. Use "
                f"the environment and flags in its {CARD}, or train another."
            )

    def save(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        write_arrays(self.folder / WEIGHTS, self.weights)
        write_json(self.folder / CARD, self.card.model_dump(mode="json"))

    def _misfit(self, task: Task) -> str | None:
        card = self.card
        if card.model != task.model.name:
            return f"cannot play {task.model.name}"
        if card.continuous != task.continuous:
            return f"takes {'continuous' if card.continuous else 'discrete'} actions"
        has, needed = [self._network.outputs], [len(task.levers)]
        if card.choices:
            has, needed = [len(each) for each in card.choices], list(task.choices)
        elif not task.continuous:
            needed = [math.prod(task.choices)]
        if has != needed:
            ours, theirs = (" × ".join(map(str, counts)) for counts in (has, needed))
            return f"has {ours} actions where this task has {theirs}"
        names = list(Simulator(task).bounds)
        if names != card.observation_names:
            differing = sorted(set(names) ^ set(card.observation_names))
            return f"saw other observations (they differ in {', '.join(differing[:4]) or 'order'})"
        return None


def open_agent(path: str | os.PathLike[str]) -> Agent:
    """The agent in this folder, or the best agent of the run in it."""
    given = Path(path)
    folder = given / RUN_AGENT if (given / RUN_AGENT).is_dir() else given
    if not any((folder / name).exists() for name in (CARD, WEIGHTS)):
        what = "holds no agent" if given.is_dir() else "is not a folder"
        raise InputError(f"{given} {what}. Give a folder that `train` wrote, or an agent's folder.")
    card = Card.read(read_json(folder / CARD, _REMEDY), str(folder / CARD))
    weights = read_arrays(folder / WEIGHTS, _REMEDY)
    try:
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError
        return Agent(card, weights, folder)
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            f"{folder / WEIGHTS} is damaged, or is not the network of its card. {_REMEDY}"
        ) from None


def shipped_folder(env: str, algorithm: str) -> Path:
    return bundled("agents", env, algorithm)


def all_shipped(model: str = "") -> list[Agent]:
    """Those of every environment whose name begins with `model`."""
    envs = (env for env in ENTRIES if env.startswith(model))
    folders = (shipped_folder(env, name) for env in envs for name in get_args(Algorithm))
    return [open_agent(folder) for folder in folders if folder.is_dir()]


def shipped_agents(task: Task) -> dict[str, Agent]:
    """The shipped agents that can play `task`, by algorithm. None knows a later start."""
    later = task.scenario.start_time or task.scenario.under_way is not None
    agents = [] if later else all_shipped(task.model.name)
    return {agent.algorithm: agent for agent in agents if not agent._misfit(task)}


def load_agent(env: str | os.PathLike[str], algorithm: str = "ppo") -> Agent:
    """The shipped agent of an environment, or the agent in a folder."""
    try:
        name = find(os.fspath(env)).name if isinstance(env, str) else None
    except InputError:
        if not os.path.exists(env):  # noqa: PTH110 (Path.exists raises on an overlong name)
            raise
        name = None
    if name is None:
        return open_agent(env)
    shipped = [a for a in get_args(Algorithm) if shipped_folder(name, a).is_dir()]
    if not shipped:
        raise InputError(f"No agent is shipped for {name}. Train one, and give its folder.")
    if str(algorithm).lower() not in shipped:
        raise unknown(f"shipped agent of {name}", algorithm, shipped)
    return open_agent(shipped_folder(name, algorithm.lower()))
