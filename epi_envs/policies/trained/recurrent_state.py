"""Carrying a network's state from one `predict` to the next, whether or not the caller does."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from threading import get_ident

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem.observation import NO_CASES
from epi_envs.errors import InputError
from epi_envs.policies.trained.network import Network

# As SB3 has it: arrays with a row for each episode.
RecurrentState = tuple[np.ndarray, ...]
_MOST_CALLS, _MOST_VALUES = 512, 1_000_000
_GUESSED = (
    "This agent has a memory, and these observations do not follow those of its last call, so it "
    "has to guess their past. Keep a `state` for each environment or batch, in a fixed order: "
    "`action, state = agent.predict(observation, state)`."
)


@dataclass
class _Call:
    observations: np.ndarray
    before: np.ndarray
    after: np.ndarray
    # How far the observed time moved to reach this call, or 0 where that is not known.
    stride: np.ndarray
    continued: bool = False


class Follower:
    """Without a state, it continues the last call, which is exact for one environment or batch.

    The time must have moved on by a step, and the window of reports must have slid by one. If not,
    it warns, and takes the most recent call that fits. Each thread has its own last call, and what
    threads share is replaced and never changed, so an agent needs no lock and can be pickled.
    """

    def __init__(self, network: Network, names: Sequence[str]):
        self._network = network
        self._calls: tuple[_Call, ...] = ()
        self._last_by_thread: dict[int, _Call] = {}
        self._time = names.index("time")
        lags = (f"log_reported_{lag}" for lag in range(len(names)))
        self._window = [names.index(name) for name in lags if name in names]
        self._total = names.index("log_reported_total") if "log_reported_total" in names else None

    def act(
        self,
        observations: np.ndarray,
        state: RecurrentState | None,
        episode_start: ArrayLike | None,
        random: np.random.Generator | None = None,
    ) -> tuple[np.ndarray, RecurrentState | None]:
        """The actions, and the state in SB3's form."""
        blank = self._network.blank(len(observations))
        if not blank.size:
            return self._network.act(observations, blank, random)[0], state
        if state is None:
            before, stride = self._past_of(observations)
            actions, after = self._network.act(observations, before, random)
            call = _Call(observations.copy(), before, after.copy(), stride)
            kept = min(_MOST_CALLS, max(2, _MOST_VALUES // after.size))
            self._calls, self._last_by_thread[get_ident()] = (call, *self._calls[: kept - 1]), call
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

    def _past_of(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state before these observations, and the stride that led to them."""
        calls, own = self._calls, self._last_by_thread.get(get_ident())
        times = observations[:, self._time]
        if not times.any():
            return self._found(observations, ())[:2]
        # One loop may also pass from thread to thread, as in a pool.
        for last in [own, *calls[:1]] if own and not own.continued else calls[:1]:
            if np.array_equal(observations, last.observations):
                return last.before, last.stride
            state, stride, lost = self._found(observations, [last])
            if not lost.any():
                last.continued = True
                return state, stride
        # An episode that is first met halfway has no past that a `state` could have kept.
        if any(call.observations[:, self._time].min() < times.max() for call in calls):
            warnings.warn(_GUESSED, stacklevel=4)
        state, stride, lost = self._found(observations, calls)
        state[lost] = self._network.joining(observations[lost])
        return state, stride

    def _found(
        self, observations: np.ndarray, calls: Iterable[_Call]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's state and stride from the first of `calls` that it follows, or if none did."""
        count = len(observations)
        state, stride = self._network.blank(count), np.zeros(count, np.float32)
        lost = observations[:, self._time] > 0
        for call in (call for call in calls if len(call.after) == count):
            moved = observations[:, self._time] - call.observations[:, self._time]
            found = lost & self._follows(observations, call, moved)
            state[found], stride[found] = call.after[found], moved[found]
            lost &= ~found
            if not lost.any():
                break
        return state, stride, lost

    def _follows(self, now: np.ndarray, call: _Call, moved: np.ndarray) -> np.ndarray:
        before, window = call.observations, self._window
        found = (moved > 0) & ((call.stride == 0) | (np.abs(moved - call.stride) < 0.1 * moved))
        found &= (now[:, window[1:]] == before[:, window[:-1]]).all(axis=1)
        if self._total is not None:  # windows without a case all look alike
            same = now[:, self._total] == before[:, self._total]
            found &= same | (now[:, window[0]] > NO_CASES)
        return found
