"""A user's function or model as a `Policy`."""

import inspect
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError
from epi_envs.policies.external.harness import Stage, Wrapping
from epi_envs.policies.external.wrappers import check_spaces, doubts, listed, training_wrappers
from epi_envs.policies.policy import Policy

_MOST_AT_ONCE = 1024
_REFUSED = "gave an action that could not be taken"
_PACKAGE = Path(__file__).parents[2]


class PolicyError(InputError):
    """A user's policy raised an exception, or gave an action that the environment refuses."""


class Outside(Policy):
    """Lets `actor` play copies of the episodes in a real environment, then repeats its actions.

    So it sees just what its environment and `wrappers` would show it. An object with `predict`
    plays many episodes at once. A function plays one after another, since it may keep a memory.
    """

    def __init__(self, name: str, actor: Any, task: Task, wrappers: Any = None):
        self._name, self._actor = name, actor
        self._predicts = callable(getattr(actor, "predict", None))
        self.description = f"a given {type(actor).__name__ if self._predicts else 'function'}"
        self._keywords = _keywords_of(actor.predict) if self._predicts else set()
        self._layers = layers = (
            training_wrappers(name, actor) if wrappers is None else listed(wrappers)
        )
        self._wrapping = Wrapping(name, task, layers)
        with closing(self._wrapping.stage(task, 1, self._predicts)) as stage:
            check_spaces(name, actor, *stage.spaces)
            for doubt in doubts(actor, stage.env, stage.spaces[0], bool(layers)):
                warnings.warn(f"The policy {name!r} {doubt}", stacklevel=2)

    def suited_to(self, task: Task) -> Policy:
        return Outside(self._name, self._actor, task, self._layers)

    def start(self, simulator: Simulator) -> None:
        self._source = simulator

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        if step == 0:
            began, self._acting = time.perf_counter(), 0.0
            self._actions = np.concatenate(list(self._rehearsed(observations)), axis=1)
            self.idle_seconds = time.perf_counter() - began - self._acting
        return self._actions[step]

    def _rehearsed(self, observations: np.ndarray) -> Iterator[np.ndarray]:
        """The actions [step, episode, entry] of each group of episodes."""
        source, task = self._source, self._source.task
        for first in range(0, source.count, _MOST_AT_ONCE):
            chosen = np.arange(first, min(first + _MOST_AT_ONCE, source.count))
            # Each copy of an episode reads its whole source, which therefore has to be small.
            part = Simulator(task, len(chosen))
            part.copy_episodes(source, chosen)
            width = part.count if self._predicts and not self._wrapping.alone else 1
            with closing(self._wrapping.stage(task, width, self._predicts)) as stage:
                for offset in range(0, part.count, width):
                    stage.aim(part, offset, observations[chosen])
                    yield self._played(stage, first + offset)

    def _played(self, stage: Stage, first: int) -> np.ndarray:
        step, state, doing, advice = 0, None, "failed in its wrappers", ""
        try:
            observation = stage.reset(first)
            while not stage.finished:
                step, doing, began = stage.steps_taken, "failed", time.perf_counter()
                action, state = self._act(observation, state, stage, step == 0)
                self._acting += time.perf_counter() - began
                doing = _REFUSED
                observation, ended = stage.step(action)
                if ended and not stage.finished:
                    doing = "was stopped by its wrappers"
                    raise InputError("Every policy has to play to the horizon.")
        except Exception as error:
            place, last = f"step {step}", first + stage.count - 1
            if self._source.count > 1:
                place += (
                    f" of episodes {first} to {last}" if last > first else f" of episode {last}"
                )
            if self._predicts and doing == _REFUSED:
                advice = " predict gets a batch of observations, and gives an action for each."
            raise PolicyError(
                f"The policy {self._name!r} {doing} in {place} (counting from 0): "
                f"{_told(error)}{advice}"
            ) from error
        return stage.actions()

    def _act(self, observation: Any, state: Any, stage: Stage, starts: bool) -> tuple[Any, Any]:
        if not self._predicts:
            return self._actor(observation), None
        given = {"state": state, "episode_start": np.full(stage.count, starts)}
        given |= {"deterministic": True}
        decided = self._actor.predict(observation, **{k: given[k] for k in self._keywords})
        return decided if isinstance(decided, tuple) and len(decided) == 2 else (decided, None)


def _keywords_of(predict: Any) -> set[str]:
    """Those of SB3's keywords that `predict` takes."""
    wanted = {"state", "episode_start", "deterministic"}
    try:
        parameters = inspect.signature(predict).parameters
    except ValueError:
        return wanted
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return wanted if takes_any else wanted & parameters.keys()


def _told(error: Exception) -> str:
    """With the place in the user's code, since a command shows no traceback."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not Path(f.filename).is_relative_to(_PACKAGE)]
    place = f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}."
