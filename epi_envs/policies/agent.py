"""Trained agents: `weights.npz` and `card.json` in a folder. Playing one needs no torch."""

import os
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import Field, JsonValue

from epi_envs.engine.problem.schema import Schema, upgraded
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import ENTRIES, find
from epi_envs.errors import InputError, unknown
from epi_envs.files import bundled
from epi_envs.policies.network import Activation, Algorithm, Network
from epi_envs.policies.policy import Policy
from epi_envs.stored import Arrays, read_arrays, read_json, write_arrays, write_json

FORMAT = 1
CARD, WEIGHTS = "card.json", "weights.npz"
# Where a run keeps its best agent.
RUN_AGENT = "agent"
_REMEDY = "Copy the folder again, or train again."


class Recipe(Schema):
    """All that it takes to train an agent again."""

    format: int = FORMAT
    env: str
    keywords: dict[str, JsonValue]
    algorithm: Algorithm
    hyperparameters: dict[str, JsonValue]
    seed: int = Field(ge=0)
    steps: int = Field(ge=1)
    init: str | None = None
    command: str
    versions: dict[str, str]

    def task(self) -> Task:
        """The task as it was trained on, whatever has become of its scenario file."""
        # A stored file never causes an import, so a user's own model has to be named again.
        if self.env not in ENTRIES:
            raise InputError(
                f"This was trained on {self.env!r}, which is not registered. Import the module "
                f"that registers it, or pass --env MODULE:ID."
            )
        keywords: dict[str, Any] = self.keywords
        return ENTRIES[self.env].task(**keywords)


class Measured(Schema):
    """Means over the validation episodes. `baselines` holds their objectives on the same ones."""

    episodes: int
    objective: float
    net_cost: float
    score: float | None
    gain: float | None
    baselines: dict[str, float]


class Card(Recipe):
    model: str
    observation_names: list[str]
    continuous: bool
    activation: Activation
    chosen_at_step: int
    measured: Measured


class Agent(Policy):
    """A trained policy with Stable-Baselines3's `predict`."""

    def __init__(self, card: Card, weights: Arrays, folder: Path):
        self.card, self.weights, self.folder = card, weights, folder
        self.algorithm = card.algorithm
        self._network = Network(weights, card.algorithm, card.activation, card.continuous)
        self._random = np.random.default_rng(card.seed)
        blank = np.zeros((1, len(card.observation_names)), np.float32)
        self._outputs = self._network.outputs(blank).shape[1]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or the actions for a batch, and `state` unchanged."""
        width = len(self.card.observation_names)
        try:
            given = np.asarray(observation, np.float32)
        except (TypeError, ValueError):
            raise InputError("predict takes an observation alone, without reset's info.") from None
        if given.ndim not in (1, 2) or given.shape[-1] != width or not np.isfinite(given).all():
            raise InputError(
                f"This agent of {self.card.env} takes finite observations of {width} values, but "
                f"got an array of shape {given.shape}. Is it from that environment?"
            )
        actions = self._network.act(np.atleast_2d(given), None if deterministic else self._random)
        return (actions if given.ndim == 2 else actions.squeeze(axis=0)), state

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return self._network.act(observations)

    def task(self) -> Task:
        return self.card.task()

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
        outputs = len(task.levers if task.continuous else task.action_table)
        if outputs != self._outputs:
            return f"has {self._outputs} actions where this task has {outputs}"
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
    contents = read_json(folder / CARD, _REMEDY)
    contents = upgraded(contents, FORMAT, str(folder / CARD))
    card = Card.parse(contents, str(folder / CARD))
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


def all_shipped() -> list[Agent]:
    folders = (shipped_folder(env, name) for env in ENTRIES for name in get_args(Algorithm))
    return [open_agent(folder) for folder in folders if folder.is_dir()]


def shipped_agents(task: Task) -> dict[str, Agent]:
    """The shipped agents that can play `task`, by algorithm."""
    return {agent.algorithm: agent for agent in all_shipped() if not agent._misfit(task)}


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
