"""An SB3 algorithm as a `Learner`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from epi_envs.engine.problem.task import Task
from epi_envs.policies.agent import Agent, Recipe
from epi_envs.stored import Arrays
from epi_envs.training.board import Board
from epi_envs.training.hyperparameters import PpoSettings, Sb3Settings
from epi_envs.training.inputs import Inputs
from epi_envs.training.learner import Learner
from epi_envs.training.sb3.checkpoints import learner_state, restore_learner
from epi_envs.training.sb3.environment import TrainingEnv
from epi_envs.training.sb3.export import export
from epi_envs.training.sb3.models import (
    ALGORITHMS,
    BatchedDqn,
    DuelingDqn,
    build,
    set_weights,
    weights_of,
)
from epi_envs.training.sb3.networks import InformedPolicy
from epi_envs.training.sb3.strata import EachStratum
from epi_envs.training.validation import Baselines

_CRITICS = ("mlp_extractor.value_net.0.weight", "q_net.value_net.0.weight")


class Sb3Learner(Learner):
    def __init__(
        self,
        recipe: Recipe,
        settings: Sb3Settings,
        task: Task,
        baselines: Baselines,
        inputs: Inputs,
    ):
        super().__init__(recipe, settings, task, baselines, inputs)
        self._settings, self._seen = settings, len(inputs.seen.columns)
        size = baselines.typical_return
        self._env = TrainingEnv(task, settings, recipe.seed, baselines.fixed, inputs, size)
        informed = getattr(settings, "informed_critic", False)
        kind, network = ALGORITHMS[recipe.algorithm], dict[str, Any]()
        if recipe.algorithm == "ppo" and informed:
            network = {"policy": InformedPolicy, "seen": self._seen}
        elif recipe.algorithm == "dqn" and (informed or settings.decides_by_lever(task)):
            kind, network = DuelingDqn, {"seen": self._seen}
        elif recipe.algorithm == "dqn":
            kind = BatchedDqn
        horizon = settings.decisions(task)
        env = EachStratum(self._env, inputs.sharing) if inputs.sharing else self._env
        # SB3 counts a step for each of these.
        self._rows = env.num_envs // self._env.num_envs
        with _one_thread():
            self._model = build(kind, settings, env, horizon, recipe.seed, **network)

    @property
    def steps(self) -> int:
        return self._model.num_timesteps // self._rows

    def learn(self, board: Board, between_rounds: Callable[[], None]) -> None:
        model, settings = self._model, self._settings

        def rollout_starts() -> None:
            done, within = divmod(self.steps, self.round_steps)
            if within:
                return
            between_rounds()
            if isinstance(settings, PpoSettings):
                left = 1 - done / self.rounds
                model.ent_coef = settings.ent_coef * left  # type: ignore[attr-defined]
                if settings.shared:
                    model.rollout_buffer.cooperation = 1 - (1 - settings.cooperation) * left  # type: ignore[attr-defined]
            seed = np.random.SeedSequence([self.recipe.seed, done]).generate_state(1)[0]
            model.set_random_seed(int(seed))

        model.set_logger(Logger(None, [_Output(board, self._rows)]))
        self._env.round = self.steps // self.round_steps
        logs_every = 1 if self.recipe.algorithm == "ppo" else self._env.num_envs
        with _one_thread():
            steps = (self.recipe.steps - self.steps) * self._rows
            model.learn(steps, _Hook(rollout_starts), logs_every, reset_num_timesteps=False)

    def weights(self) -> Arrays:
        """A critic goes without the truth, as if that were at its mean."""
        weights = weights_of(self._model)
        return weights | {n: weights[n][:, : self._seen] for n in _CRITICS if n in weights}

    def start_from(self, weights: Arrays) -> None:
        own, weights = weights_of(self._model), dict(weights)
        for name in own.keys() & _CRITICS & weights.keys():
            unseen = own[name].shape[1] - self._seen
            weights[name] = np.pad(weights[name], [(0, 0), (0, unseen)])
        # A DQN that was not dueling has no value network to pass on.
        fresh = {name: array for name, array in own.items() if name.startswith("q_net.value_net")}
        set_weights(self._model, fresh | weights)

    def state(self, finished: bool) -> Arrays:
        arrays = learner_state(self._model)
        if finished:  # nothing will be replayed again, and the buffer is most of the file
            arrays |= {n: a[:0] for n, a in arrays.items() if n.startswith("replay/") and a.ndim}
        return arrays

    def restore(self, arrays: Arrays) -> None:
        restore_learner(self._model, arrays, self.recipe.steps * self._rows)

    def export(self, best: Agent, folder: Path) -> None:
        export(best, self.task, self._settings, folder)


class _Hook(BaseCallback):
    def __init__(self, rollout_starts: Callable[[], None]):
        super().__init__()
        self._rollout_starts = rollout_starts

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._rollout_starts()


class _Output(TensorBoardOutputFormat):
    def __init__(self, board: Board, rows: int):
        self.writer, self._is_closed, self._rows = board.writer, False, rows

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        values = {n: x / self._rows if n == "time/fps" else x for n, x in key_values.items()}
        super().write(values, key_excluded, step // self._rows)


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from a second thread, which would also change the sums."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the gradients of actions never taken shrink without end
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
        torch.distributions.Distribution.set_default_validate_args(__debug__)
