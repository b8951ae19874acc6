"""How a user's function or model is called."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

_OF_SB3 = {"state", "episode_start", "deterministic"}


class Predicting(Protocol):
    """A model of Stable-Baselines3, or of any library that has its `predict`."""

    @property
    def predict(self) -> Callable[..., Any]: ...


Acting = Predicting | Callable[..., Any]


class Actor:
    """Calls what was `given` with the arguments that it asks for, and carries its state.

    `predict` is `batched`. One that needs the last `reward` and keeps no `state` is d3rlpy's
    kind instead: it gets one episode at a time, and a call of its `reset` before each.
    """

    def __init__(self, given: Any):
        self.given, self._predicts = given, callable(getattr(given, "predict", None))
        self._call = given.predict if self._predicts else given
        self.description = f"a given {type(given).__name__ if self._predicts else 'function'}"
        try:
            parameters = dict(inspect.signature(self._call).parameters)
            takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        except (TypeError, ValueError):
            parameters, takes_any = {}, True
        self._keywords = (
            (_OF_SB3 if takes_any else _OF_SB3 & parameters.keys()) if self._predicts else set()
        )
        later = list(parameters.values())[1:]
        self.takes_reward = any(p.name == "reward" and p.default is p.empty for p in later)
        self.batched = self._predicts and (not self.takes_reward or "state" in parameters)

    def start(self, count: int) -> None:
        """`count` episodes begin."""
        self._count, self._state, self._starts = count, None, True
        if self.takes_reward and not self.batched and callable(getattr(self.given, "reset", None)):
            self.given.reset()

    def act(self, observation: Any, reward: Any) -> Any:
        """`reward` is that of the step before, if there was one."""
        known: dict[str, Any] = {"state": self._state, "deterministic": True}
        if "episode_start" in self._keywords:
            known["episode_start"] = np.full(self._count, self._starts)
        keywords = {name: known[name] for name in self._keywords}
        if self.takes_reward:
            nothing = np.zeros(self._count) if self.batched else 0.0
            keywords["reward"] = nothing if self._starts else reward
        decided, self._starts = self._call(observation, **keywords), False
        if self._predicts and isinstance(decided, tuple) and len(decided) == 2:
            decided, self._state = decided
        return decided
