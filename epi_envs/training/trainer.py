"""Training one run to its end, from its start or from its last checkpoint."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from epi_envs.engine.problem.schema import upgraded
from epi_envs.envs.memory import Recall
from epi_envs.errors import InputError, needs_extra, option
from epi_envs.files import unless_held_open, write_text
from epi_envs.policies.agent import RUN_AGENT, Agent, Card, Measured, NetworkPolicy
from epi_envs.policies.trained.cards import FORMAT
from epi_envs.policies.trained.network import network_of
from epi_envs.stored import Arrays, read_arrays, section, write_arrays
from epi_envs.training.board import Board
from epi_envs.training.inputs import Inputs, scaled_choices
from epi_envs.training.learner import Learner
from epi_envs.training.runs import CHECKPOINT, CURVE, INITIAL_WEIGHTS, Run
from epi_envs.training.validation import Baselines, baselines_of, rank, validate

_VALIDATIONS, _UNCERTAIN_VALIDATIONS, _PICTURES = 100, 32, 2
_REMEDY = "Put back a copy of it, or delete it to train this run again from its start."


@dataclass
class Progress:
    """`curve` has a row of steps, CPU seconds and objective for each validation."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    curve: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class Outcome:
    agent: Agent
    baselines: Baselines
    progress: Progress


# Hears the steps done, and the best result so far.
Listener = Callable[[int, Measured], None]


def train(run: Run, listener: Listener | None = None) -> Outcome:
    """The same seed gives the same weights on one machine, however often the run is resumed."""
    with run.locked():
        return _Trainer(run, listener).finish()


def checkpoint_interval(seconds_to_write: float) -> float:
    """Five seconds, or as long as keeps writing under 2% of the time."""
    return max(5.0, 50 * seconds_to_write)


def _learner_class(algorithm: str) -> Callable[..., Learner]:
    if algorithm == "apg":
        with needs_extra("jax", option("algo", "apg")):
            from epi_envs.training.apg.learner import ApgLearner
        return ApgLearner
    from epi_envs.training.sb3.learner import Sb3Learner

    return Sb3Learner


class _Trainer:
    """Validates and saves between a learner's rounds."""

    def __init__(self, run: Run, listener: Listener | None):
        self._run, self._listener = run, listener
        recipe, settings = run.recipe, run.settings
        self._task = task = run.task()
        checkpoint = run.folder / CHECKPOINT
        saved = read_arrays(checkpoint, _REMEDY) if checkpoint.exists() else None

        self._baselines = baselines = baselines_of(task)
        recall = Recall.of(task, settings.memory) if settings.memory else None
        self._inputs = inputs = Inputs.around(task, settings, baselines.fixed, recall)
        kind = _learner_class(recipe.algorithm)
        self._learner: Learner = kind(recipe, settings, task, baselines, inputs)
        self._layout: dict[str, Any] = {
            "activation": settings.activation,
            "continuous": task.continuous,
            "choices": scaled_choices(task) if settings.decides_by_lever(task) else None,
            "memory": recall,
            "sharing": inputs.sharing,
        }
        self._progress = Progress()
        self._best: Agent | None = None
        self._rank = (np.inf, np.inf)
        try:
            if saved:
                self._restore(saved)
            elif recipe.init:
                weights = read_arrays(run.folder / INITIAL_WEIGHTS, "Start the run again.")
                self._learner.start_from(inputs.seen.taken_out_of(weights))
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"{checkpoint if saved else run.folder / INITIAL_WEIGHTS} is damaged, or belongs "
                f"to another run. {_REMEDY}"
            ) from None

    def finish(self) -> Outcome:
        learner, total = self._learner, self._run.recipe.steps
        self._clocks = (time.perf_counter(), time.process_time())
        self._next_save = 0.0
        if learner.steps < total:
            board = Board(self._run, self._task, self._baselines, learner.steps)
            with closing(board) as self._board:
                learner.learn(board, self._between_rounds)
                self._between_rounds()
                assert self._best
                board.conclude(self._best, total)
        assert self._best
        self._best.save()
        learner.export(self._best, self._run.folder)
        return Outcome(self._best, self._baselines, self._progress)

    def _between_rounds(self) -> None:
        steps, rounds = self._learner.steps, self._learner.rounds
        done = steps // self._learner.round_steps
        now, progress = (time.perf_counter(), time.process_time()), self._progress
        progress.seconds += now[0] - self._clocks[0]
        progress.cpu_seconds += now[1] - self._clocks[1]
        self._clocks = now

        def due(times: int) -> bool:
            """True in about `times` evenly spaced rounds, the first and the last among them."""
            return done * times // rounds > (done - 1) * times // rounds

        validations = _UNCERTAIN_VALIDATIONS if self._task.uncertain else _VALIDATIONS
        if due(validations) and not (progress.curve and progress.curve[-1][0] == steps):
            self._validate(steps, picture=due(_PICTURES) and done > 0)
        assert self._best
        if done == rounds or now[0] >= self._next_save:
            self._save(self._best, finished=done == rounds)
        if self._listener:
            self._listener(steps, self._best.card.measured)

    def _validate(self, steps: int, picture: bool) -> None:
        weights = self._inputs.seen.folded_into(self._learner.weights())
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError(f"Training diverged by step {steps:,}. Lower the learning rate.")
        recipe, task, progress = self._run.recipe, self._task, self._progress
        policy = NetworkPolicy(network_of(weights, recipe.algorithm, **self._layout))
        episodes = validate(task, policy)
        measured = self._baselines.measure(episodes)
        progress.curve.append([steps, round(progress.cpu_seconds, 2), measured.objective])
        self._board.record(steps, episodes, measured, policy if picture else None)
        standing = rank(task, policy, recipe)
        if not self._best or standing < self._rank:
            self._rank = standing
            card = Card(
                **dict(recipe),
                **self._layout,
                model=task.model.name,
                observation_names=self._inputs.names,
                started_from=self._learner.started_from,
                chosen_at_step=steps,
                measured=measured,
            )
            self._best = Agent(card, weights, self._run.folder / RUN_AGENT)

    def _save(self, best: Agent, finished: bool) -> None:
        began = time.perf_counter()
        notes = {
            "format": FORMAT,
            "progress": asdict(self._progress),
            "best": best.card.model_dump(),
        }
        arrays = self._learner.state(finished) | {f"best/{n}": w for n, w in best.weights.items()}
        arrays["notes"] = np.frombuffer(json.dumps(notes).encode(), np.uint8)
        with unless_held_open():
            write_arrays(self._run.folder / CHECKPOINT, arrays)
        with unless_held_open():
            best.save()
        rows = [
            f"{steps:.0f},{cpu},{objective}\n" for steps, cpu, objective in self._progress.curve
        ]
        with unless_held_open():
            write_text(self._run.folder / CURVE, "".join(["steps,cpu_seconds,objective\n", *rows]))
        ended = time.perf_counter()
        self._next_save = ended + checkpoint_interval(ended - began)

    def _restore(self, arrays: Arrays) -> None:
        notes, origin = json.loads(arrays["notes"].tobytes()), str(self._run.folder / CHECKPOINT)
        upgraded(notes, FORMAT, origin, {1: dict})  # only the card differs, and it migrates itself
        card = Card.read(notes["best"], origin)
        if any(getattr(card, name) != value for name, value in self._run.recipe):
            raise ValueError
        self._learner.restore(arrays)
        self._progress = Progress(**notes["progress"])
        self._best = Agent(card, section(arrays, "best"), self._run.folder / RUN_AGENT)
        self._rank = rank(self._task, self._best, card)
