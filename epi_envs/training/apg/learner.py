"""Descent on the gradient of whole episodes, as a `Learner`."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError
from epi_envs.files import write_text
from epi_envs.policies.agent import Agent, Recipe
from epi_envs.policies.rollout import rollout
from epi_envs.stored import Arrays, section
from epi_envs.training.apg.episodes import DifferentiableEpisodes, Losses, Weights
from epi_envs.training.apg.soap import scale_by_soap
from epi_envs.training.board import Board
from epi_envs.training.hyperparameters import ApgSettings
from epi_envs.training.inputs import Inputs
from epi_envs.training.learner import Learner
from epi_envs.training.runs import FINISHED
from epi_envs.training.validation import Baselines

_LOGS, _WARM_UP = 200, 0.03
_MOST_SKIPPED = 20
# The arrays are too small to gain from threads or a matrix library. These halve an update's time.
_CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


class ApgLearner(Learner):
    def __init__(
        self,
        recipe: Recipe,
        settings: ApgSettings,
        task: Task,
        baselines: Baselines,
        inputs: Inputs,
    ):
        super().__init__(recipe, settings, task, baselines, inputs)
        self._settings, self._done = settings, 0
        teacher = baselines.plan if settings.imitation and baselines.plan else baselines.fixed
        if settings.imitation:
            plan = "blind plan" if task.uncertain else "optimal plan"
            self.started_from = f"imitating the {plan if baselines.plan else 'best fixed levels'}"
        record = rollout(task.nominal, teacher, record=True).trajectories
        assert record
        taught = record.levels[:, 0]
        self._episodes = DifferentiableEpisodes(task, settings, inputs, baselines, taught)
        self._weights = self._first_weights()
        scale = scale_by_soap if settings.optimiser == "soap" else optax.scale_by_adam
        self._optimiser = optax.apply_if_finite(
            optax.chain(optax.clip_by_global_norm(settings.max_grad_norm), scale(b2=0.99)),
            max_consecutive_errors=_MOST_SKIPPED + 1,
        )
        self._moments = self._optimiser.init(self._weights)

    @property
    def steps(self) -> int:
        return self._done * self.round_steps

    def learn(self, board: Board, between_rounds: Callable[[], None]) -> None:
        settings, update = self._settings, jax.jit(self._update, compiler_options=_known_options())
        while self._done < self.rounds:
            between_rounds()
            through = self._done / self.rounds
            imitating = through < settings.imitation
            later = 0 if imitating else (through - settings.imitation) / (1 - settings.imitation)
            left = (1 + math.cos(math.pi * later)) / 2
            warm = 1 if imitating else min(1, (later + 1 / self.rounds) / _WARM_UP)
            rate = settings.learning_rate * left * warm
            seed = seed_for(Purpose.TRAINING, (self.recipe.seed << 64) + self._done)
            key = np.random.SeedSequence(seed).generate_state(2)
            noise = settings.noise * max(1 - 2 * later, 0) * (not imitating)
            mix = np.array([rate, imitating, noise], np.float32)
            self._weights, self._moments, losses, norm = update(
                self._weights, self._moments, key, mix
            )
            self._done += 1
            if self._moments.notfinite_count >= _MOST_SKIPPED:
                raise InputError(
                    f"By step {self.steps:,}, {_MOST_SKIPPED} gradients in a row were not finite. "
                    f"Lower the learning rate, or use ppo, which needs no gradient of the model."
                )
            if self._done % -(-self.rounds // _LOGS) == 0:
                logged = {"train/learning_rate": rate, "train/gradient_norm": norm}
                logged["rollout/ep_rew_mean"] = -losses.cost * self.baselines.typical_return
                for tag, value in logged.items():
                    board.writer.add_scalar(tag, float(value), self.steps)

    def _update(
        self, weights: Weights, moments: optax.OptState, key: jax.Array, mix: jax.Array
    ) -> tuple[Weights, optax.OptState, Losses, jax.Array]:
        rate, imitating, noise = mix

        def loss(weights: Weights) -> tuple[jax.Array, Losses]:
            parts = self._episodes.losses(weights, key, noise)
            cost = parts.cost + parts.excess + self._settings.loss_aversion * parts.harm
            return jnp.where(imitating, parts.imitation, cost), parts

        gradient, losses = jax.grad(loss, has_aux=True)(weights)
        direction, moments = self._optimiser.update(gradient, moments)
        weights = jax.tree.map(lambda w, step: w - rate * step, weights, direction)
        return weights, moments, losses, optax.tree.norm(gradient)

    def _first_weights(self) -> Weights:
        """A policy that nearly holds the best fixed levels."""
        random, task = np.random.default_rng(self.recipe.seed), self.task
        width, *later = self._settings.net_arch
        sizes = [2 * width, *later]
        levers = self.inputs.of_a_row(
            [*zip(task.levers, self.baselines.fixed.targets, strict=True)]
        )
        shapes = {"input.0": (4 * width, len(self.inputs.seen.columns))}
        shapes |= {f"layers.{2 * i}": (b, a) for i, (a, b) in enumerate(pairwise(sizes))}
        shapes |= {"recurrent": (3 * width, width), "output": (len(levers), sizes[-1])}
        weights = {}
        for name, shape in shapes.items():
            spread = {"output": 0.01, "input.0": 0.5}.get(name, 1) / math.sqrt(shape[1])
            weights[f"{name}.weight"] = spread * random.standard_normal(shape)
            weights[f"{name}.bias"] = np.zeros(shape[0])
        del weights["recurrent.bias"]
        # The units begin by remembering for anything from two steps to a good part of the episode.
        weights["input.0.bias"][width : 2 * width] = -np.linspace(
            0, math.log(task.steps / 2 + 1), width
        )
        for j, (lever, level) in enumerate(levers):
            scaled = 0 if lever.moves else 2 * (level - lever.low) / (lever.high - lever.low) - 1
            weights["output.bias"][j] = np.arctanh(0.7 * scaled)
        return {name: jnp.asarray(array, float) for name, array in weights.items()}

    def weights(self) -> Arrays:
        levers = self.inputs.of_a_row(self.task.levers)
        steered = np.array([bool(lever.moves) for lever in levers], np.float32)
        return {n: np.asarray(w, np.float32) for n, w in self._weights.items()} | {
            "steered": steered
        }

    def start_from(self, weights: Arrays) -> None:
        self._weights = self._like(self._weights, weights)

    def state(self, finished: bool) -> Arrays:
        arrays = {f"weights/{name}": array for name, array in self._weights.items()}
        arrays |= {f"moments/{i}": x for i, x in enumerate(jax.tree.leaves(self._moments))}
        return {name: np.asarray(x) for name, x in (arrays | {"rounds": self._done}).items()}

    def restore(self, arrays: Arrays) -> None:
        self._weights = self._like(self._weights, section(arrays, "weights"))
        leaves, shape = jax.tree.flatten(self._moments)
        own = {str(i): leaf for i, leaf in enumerate(leaves)}
        self._moments = jax.tree.unflatten(
            shape, self._like(own, section(arrays, "moments")).values()
        )
        self._done = int(arrays["rounds"])

    @staticmethod
    def _like(own: Weights, given: Arrays) -> Weights:
        if any(given[name].shape != array.shape for name, array in own.items()):
            raise ValueError
        return {name: jnp.asarray(given[name], array.dtype) for name, array in own.items()}

    def export(self, best: Agent, folder: Path) -> None:
        write_text(folder / FINISHED, "")


def _known_options() -> dict[str, Any]:
    """XLA's options come and go between releases, and it refuses one that it does not know."""
    known = {}
    for name, value in _CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError, ValueError):
            jax.jit(jnp.negative, compiler_options={name: value})(0)
            known[name] = value
    return known
