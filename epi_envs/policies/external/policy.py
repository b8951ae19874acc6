"""A user's function or model as a `Policy`."""

import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError
from epi_envs.policies.external.actor import Acting, Actor
from epi_envs.policies.external.harness import Harness, Wrapping
from epi_envs.policies.external.wrappers import (
    Wrappers,
    check_spaces,
    doubts,
    listed,
    training_wrappers,
)
from epi_envs.policies.policy import Policy

_MOST_AT_ONCE, _PROBED = 1024, 4
_REFUSED = "gave an action that could not be taken"
_BATCH = " predict gets a batch of observations, and gives an action for each."
_PACKAGE = Path(__file__).parents[2]


class PolicyError(InputError):
    """A user's policy raised an exception, or gave an action that the environment refuses."""


class _Trace(NamedTuple):
    """What the actor saw and chose in each step, and the actions that reached the simulator."""

    seen: list[Any]
    chosen: list[Any]
    reached: list[np.ndarray]


class Outside(Policy):
    """Lets `actor` play copies of the episodes in a real environment, then repeats its actions.

    So it sees just what its environment and `wrappers` would show it. An object with `predict`
    plays many episodes at once. A function plays one after another, since it may keep a memory.
    Whether it is `privileged` is known only once it has played.
    """

    def __init__(self, name: str, actor: Acting | Actor, task: Task, wrappers: Wrappers = None):
        self._name, self.actor = name, actor if isinstance(actor, Actor) else Actor(actor)
        actor = self.actor.given
        self.description = self.actor.description
        self.layers = layers = (
            training_wrappers(name, actor) if wrappers is None else listed(wrappers)
        )
        self._wrapping = Wrapping(name, task, layers)
        self.privileged = task.surveillance and self.actor.takes_reward
        with closing(self._wrapping.harness(task, 1, self.actor.batched)) as harness:
            check_spaces(name, actor, *harness.spaces)
            for doubt in doubts(actor, harness.env, harness.spaces[0], bool(layers)):
                warnings.warn(f"The policy {name!r} {doubt}", stacklevel=2)

    def suited_to(self, task: Task) -> Policy:
        return Outside(self._name, self.actor.given, task, self.layers)

    def start(self, simulator: Simulator) -> None:
        self._source = simulator

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        if step == 0:
            began, self._thinking = time.perf_counter(), 0.0
            self._actions = np.concatenate(list(self._rehearsed(observations)), axis=1)
            thinking = self._thinking
            if self.layers and self._source.task.surveillance and not self.privileged:
                self.privileged = self._heeds_results(observations)
            self.idle_seconds = time.perf_counter() - began - thinking
        return self._actions[step]

    def _rehearsed(self, observations: np.ndarray) -> Iterator[np.ndarray]:
        """The actions [step, episode, entry] of each group of episodes."""
        count = self._source.count
        for first in range(0, count, _MOST_AT_ONCE):
            chosen = np.arange(first, min(first + _MOST_AT_ONCE, count))
            yield from self._group(chosen, observations)

    def _group(
        self,
        chosen: np.ndarray,
        observations: np.ndarray,
        trace: _Trace | None = None,
        forced: Iterator[Any] | None = None,
        garbled: bool = False,
    ) -> Iterator[np.ndarray]:
        # Each copy of an episode reads its whole source, which therefore has to be small.
        part = Simulator(self._source.task, len(chosen))
        part.copy_episodes(self._source, chosen)
        width = part.count if self.actor.batched and not self._wrapping.alone else 1
        with closing(self._wrapping.harness(part.task, width, self.actor.batched)) as harness:
            for offset in range(0, part.count, width):
                harness.aim(part, offset, observations[chosen], garbled)
                yield self._played(harness, int(chosen[offset]), trace, forced)
            self.privileged |= harness.privileged

    def _played(
        self, harness: Harness, first: int, trace: _Trace | None, forced: Iterator[Any] | None
    ) -> np.ndarray:
        step, doing, acting, started = 0, "failed in its wrappers", 0.0, time.perf_counter()
        try:
            observation, reward, doing = harness.reset(first), None, "failed"
            self.actor.start(harness.count)
            while not harness.finished:
                step, doing, began = harness.steps_taken, "failed", time.perf_counter()
                if trace:
                    trace.seen.append(deepcopy(observation))
                action = self.actor.act(observation, reward)
                acting += time.perf_counter() - began
                if trace:
                    trace.chosen.append(deepcopy(action))
                doing = _REFUSED
                observation, reward, ended = harness.step(next(forced) if forced else action)
                if ended and not harness.finished:
                    doing = "was stopped by its wrappers"
                    raise InputError("Every policy has to play to the horizon.")
            doing = "cannot be scored"
            actions = harness.actions()
        except Exception as error:
            place, last = f"step {step}", first + harness.count - 1
            if self._source.count > 1:
                place += (
                    f" of episodes {first} to {last}" if last > first else f" of episode {last}"
                )
            raise PolicyError(
                f"The policy {self._name!r} {doing} in {place} (counting from 0): "
                f"{told(error)}{_BATCH * (self.actor.batched and doing == _REFUSED)}"
            ) from error
        wrapped = time.perf_counter() - started - harness.simulating_seconds
        self._thinking += wrapped if self.layers else acting
        return actions

    def _heeds_results(self, observations: np.ndarray) -> bool:
        """Whether rewards or infos reach the decisions, by playing a few episodes with false ones.

        Many wrappers read them only to log or scale them, so reading proves nothing. A policy or
        wrapper with chance of its own differs anyway, so a difference counts only if it repeats.
        """
        chosen = np.arange(min(_PROBED, self._source.count))

        def traced(garbled: bool, actions: list[Any] | None = None) -> _Trace:
            trace, forced = _Trace([], [], []), None if actions is None else iter(deepcopy(actions))
            with suppress(PolicyError):  # to fail on false results is to heed them
                trace.reached.extend(self._group(chosen, observations, trace, forced, garbled))
            return trace

        true = traced(False)
        false = traced(True, true.chosen)
        if all(map(_same, true, false)):
            return False
        false_again, true_again = traced(True, true.chosen), traced(False, true.chosen)
        return any(
            _same(a, a_again) and _same(b, b_again) and not _same(a, b)
            for a, a_again, b, b_again in zip(true, true_again, false, false_again, strict=True)
        )


def _same(first: Any, second: Any) -> bool:
    """For observations and actions of any space, and lists of them."""
    if isinstance(first, dict):
        first, second = list(first.items()), list(second.items())
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.array_equal(first, second)


def told(error: Exception) -> str:
    """With the place in the user's code, since a command shows no traceback."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not Path(f.filename).is_relative_to(_PACKAGE)]
    place = f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}."
