"""What the trainer asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from epi_envs.engine.problem.task import Task
from epi_envs.policies.agent import Agent, Recipe
from epi_envs.stored import Arrays
from epi_envs.training.board import Board
from epi_envs.training.hyperparameters import Settings
from epi_envs.training.inputs import Inputs
from epi_envs.training.validation import Baselines


class Learner(ABC):
    """Learns in rounds, each of one episode in every environment.

    Methods that take arrays raise KeyError, ValueError or the like where those do not fit.
    """

    # How the policy began, where that was not at random.
    started_from: str | None = None

    def __init__(
        self, recipe: Recipe, settings: Settings, task: Task, baselines: Baselines, inputs: Inputs
    ):
        self.recipe, self.task, self.baselines, self.inputs = recipe, task, baselines, inputs
        self.round_steps = settings.decisions(task) * settings.num_envs
        self.rounds = recipe.steps // self.round_steps

    @property
    @abstractmethod
    def steps(self) -> int:
        """Those taken so far."""

    @abstractmethod
    def learn(self, board: Board, between_rounds: Callable[[], None]) -> None:
        """Go on to the end, calling `between_rounds` before each round."""

    @abstractmethod
    def weights(self) -> Arrays:
        """The policy's, for scaled inputs."""

    @abstractmethod
    def start_from(self, weights: Arrays) -> None: ...

    @abstractmethod
    def state(self, finished: bool) -> Arrays:
        """All that it takes to go on as if nothing had happened."""

    @abstractmethod
    def restore(self, arrays: Arrays) -> None: ...

    @abstractmethod
    def export(self, best: Agent, folder: Path) -> None:
        """Write the file that marks the run in `folder` as finished."""
