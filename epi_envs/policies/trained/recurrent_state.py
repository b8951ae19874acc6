"""Carrying a network's state from one `predict` to the next, whether or not the caller does."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epi_envs.engine.problem.observation import NO_CASES
from epi_envs.errors import InputError
from epi_envs.policies.trained.network import Network

_MOST_CALLS, _MOST_VALUES = 512, 1_000_000


class _Call(NamedTuple):
    observations: np.ndarray
    state: np.ndarray
    # How far the observed time moved to reach this call, or 0 where that is not known.
    stride: np.ndarray


class Follower:
    """Without a state, it finds among recent calls the one that each observation follows.

    The time must have moved on by a step, and the window of reports must have slid by one. So one
    agent can serve several environments in turn, and asking twice gives one answer.
    """

    def __init__(self, network: Network, names: Sequence[str]):
        self._network, self._calls = network, deque[_Call]()
        self._time = names.index("time")
        lags = (f"log_reported_{lag}" for lag in range(len(names)))
        self._window = [names.index(name) for name in lags if name in names]
        self._total = names.index("log_reported_total") if "log_reported_total" in names else None

    def act(
        self,
        observations: np.ndarray,
        state: Any,
        episode_start: Any,
        random: np.random.Generator | None = None,
    ) -> tuple[np.ndarray, Any]:
        """The actions, and the state in SB3's form."""
        blank = self._network.blank(len(observations))
        if not blank.size:
            return self._network.act(observations, blank, random)[0], state
        if state is None:
            actions, after = self._follow(observations, random)
            return actions, (after,)
        if not isinstance(state, tuple | list) or [np.shape(s) for s in state] != [blank.shape]:
            raise InputError(
                "`state` must be what this agent's last `predict` returned for the same batch, "
                "or None."
            )
        begins = observations[:, self._time] == 0
        if episode_start is not None:
            begins |= np.asarray(episode_start, bool).ravel()
        before = np.where(begins[:, None], blank, state[0])
        actions, after = self._network.act(observations, before, random)
        return actions, (after,)

    def _follow(
        self, observations: np.ndarray, random: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        count = len(observations)
        state, stride = self._network.blank(count), np.zeros(count, np.float32)
        lost = observations[:, self._time] > 0
        for call in self._calls:
            if not lost.any():
                break
            if len(call.state) == count:
                moved = observations[:, self._time] - call.observations[:, self._time]
                found = lost & self._follows(observations, call, moved)
                state[found], stride[found] = call.state[found], moved[found]
                lost &= ~found
        if lost.any():
            state[lost] = self._network.joining(observations[lost])
        actions, state = self._network.act(observations, state, random)
        self._calls.appendleft(_Call(observations.copy(), state.copy(), stride))
        while len(self._calls) > min(_MOST_CALLS, max(2, _MOST_VALUES // state.size)):
            self._calls.pop()
        return actions, state

    def _follows(self, now: np.ndarray, call: _Call, moved: np.ndarray) -> np.ndarray:
        before, window = call.observations, self._window
        found = (moved > 0) & ((call.stride == 0) | (np.abs(moved - call.stride) < 0.1 * moved))
        found &= (now[:, window[1:]] == before[:, window[:-1]]).all(axis=1)
        if self._total is not None:  # windows without a case all look alike
            same = now[:, self._total] == before[:, self._total]
            found &= same | (now[:, window[0]] > NO_CASES)
        return found
