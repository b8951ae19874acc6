"""The forward pass of a trained policy, in NumPy, from its weights by name."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Literal

import numpy as np

from epi_envs.envs.memory import Recall, Tensor
from epi_envs.policies.trained.sharing import Sharing
from epi_envs.stored import Arrays

Algorithm = Literal["ppo", "dqn", "sac", "apg"]
Activation = Literal["tanh", "relu"]
# Each lever's choices, scaled to run from −1 to 1.
Choices = Sequence[Sequence[float]]

# The prefix of the hidden layers' names, and the name of the output layer if it stands apart.
_LAYERS = {
    "ppo": ("mlp_extractor.policy_net", "action_net"),
    "dqn": ("q_net.q_net", None),
    "sac": ("actor.latent_pi", "actor.mu"),
}
_SAC_LOG_STD = (-20, 2)


def _linear(weights: Mapping[str, Tensor], name: str, x: Tensor) -> Tensor:
    return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]


def _activated(x: Tensor, activation: Activation, xp: ModuleType = np) -> Tensor:
    return xp.tanh(x) if activation == "tanh" else xp.maximum(x, 0)


def _numbered(weights: Mapping[str, object], prefix: str) -> list[str]:
    """The linear layers of a torch `Sequential`, between which stand the activations."""
    names: list[str] = []
    while f"{prefix}.{2 * len(names)}.weight" in weights:
        names.append(f"{prefix}.{2 * len(names)}")
    return names


def layer_names(weights: Arrays, algorithm: Algorithm) -> list[str]:
    """The layers of an SB3 policy, from the observation to the action."""
    prefix, head = _LAYERS[algorithm]
    names = _numbered(weights, prefix) or [f"{prefix}.0"]
    return [*names, head] if head else names


class _Feedforward:
    """An SB3 policy. With `choices`, it has an output for each choice of each lever."""

    size = 0

    def __init__(
        self,
        weights: Arrays,
        algorithm: Algorithm,
        activation: Activation,
        continuous: bool,
        choices: Choices | None,
    ):
        self._weights, self._algorithm = weights, algorithm
        self._activation, self._continuous = activation, continuous
        *self._hidden, self._head = layer_names(weights, algorithm)
        self.outputs = len(weights[f"{self._head}.bias"])
        ends = np.cumsum([len(each) for each in choices] if choices else [self.outputs])
        self._levers = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        if ends[-1] != self.outputs:
            raise ValueError

    def act(
        self, x: np.ndarray, state: np.ndarray, random: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        for name in self._hidden:
            x = _activated(_linear(self._weights, name, x), self._activation)
        outputs = _linear(self._weights, self._head, x)
        if not self._continuous:
            if random and self._algorithm == "ppo":
                outputs = outputs + random.gumbel(size=outputs.shape)
            return np.array([outputs[:, part].argmax(axis=1) for part in self._levers]).T, state
        if random:
            noise = random.standard_normal(outputs.shape, np.float32)
            outputs = outputs + np.exp(self._log_std(x)) * noise
        return np.tanh(outputs) if self._algorithm == "sac" else np.clip(outputs, -1, 1), state

    def _log_std(self, features: np.ndarray) -> np.ndarray:
        if self._algorithm == "ppo":
            return self._weights["log_std"]
        return np.clip(_linear(self._weights, "actor.log_std", features), *_SAC_LOG_STD)


def recurrent_step(
    weights: Mapping[str, Tensor],
    activation: Activation,
    x: Tensor,
    hidden: Tensor,
    xp: ModuleType = np,
) -> tuple[Tensor, Tensor]:
    """A GRU, and layers that read it beside the input. Training calls this with JAX's `xp`.

    Gives a number for each lever, of which `squashed` makes a level, and the GRU's new state.
    """
    width = hidden.shape[1]
    given, own = _linear(weights, "input.0", x), hidden @ weights["recurrent.weight"].T
    gates = 0.5 + 0.5 * xp.tanh(given[:, : 2 * width] + own[:, : 2 * width])
    fresh = xp.tanh(given[:, 2 * width : 3 * width] + gates[:, :width] * own[:, 2 * width :])
    hidden = hidden + gates[:, width:] * (fresh - hidden)
    features = xp.concatenate([hidden, _activated(given[:, 3 * width :], activation, xp)], axis=1)
    for name in _numbered(weights, "layers"):
        features = _activated(_linear(weights, name, features), activation, xp)
    return _linear(weights, "output", features), hidden


def squashed(outputs: Tensor, xp: ModuleType = np) -> Tensor:
    """From −1 to 1. The ends, where the best level often lies, take a finite output."""
    return xp.clip(1.1 * xp.tanh(outputs), -1, 1)


def padded(choices: Choices) -> np.ndarray:
    """[lever, choice], with each lever's last choice repeated to fill its row."""
    most = max(map(len, choices))
    return np.array([np.pad(each, (0, most - len(each)), "edge") for each in choices], np.float32)


def rounded(wanted: Tensor, table: np.ndarray, xp: ModuleType = np) -> tuple[Tensor, Tensor]:
    """The nearest choices in `table` to `wanted` [episode, lever]: their numbers and values."""
    picks = xp.argmin(xp.abs(wanted[:, :, None] - table), axis=2)
    return picks, xp.asarray(table)[np.arange(len(table)), picks]


class _Recurrent:
    """What `apg` trains. It rounds to `choices`. A steered lever owes the rest to its next move."""

    def __init__(self, weights: Arrays, activation: Activation, choices: Choices | None):
        self._weights, self._activation = weights, activation
        self._table = padded(choices) if choices else None
        self._width = weights["recurrent.weight"].shape[1]
        self.outputs = len(weights["output.bias"])
        self.size = self._width + self.outputs

    def act(
        self, x: np.ndarray, state: np.ndarray, random: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        hidden, owed = state[:, : self._width], state[:, self._width :]
        outputs, hidden = recurrent_step(self._weights, self._activation, x, hidden)
        actions = squashed(outputs)
        if self._table is not None:
            wanted = actions + owed
            actions, levels = rounded(wanted, self._table)
            owed = self._weights["steered"] * (wanted - levels)
        return actions, np.concatenate([hidden, owed], axis=1)


class _Shared:
    """Plays `core` for each stratum, with a state of its own."""

    def __init__(self, core: _Feedforward | _Recurrent, sharing: Sharing):
        self._core, self._sharing = core, sharing
        self.outputs, self.size = len(sharing.levers), core.size * sharing.strata

    def act(
        self, x: np.ndarray, state: np.ndarray, random: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = self._sharing.rows(x)
        actions, after = self._core.act(rows, state.reshape(len(rows), self._core.size), random)
        return self._sharing.gathered(actions), after.reshape(state.shape)


class Network:
    """Maps observations [episode, entry] and a state [episode, value] to actions and a new state.

    Discrete actions are [episode, lever] with `choices`, and otherwise [episode, 1], numbered
    through all combinations. Without a `core`, it only remembers.
    """

    def __init__(self, core: _Feedforward | _Recurrent | _Shared | None, recall: Recall | None):
        self._core, self._recall = core, recall
        self.outputs = core.outputs if core else 0
        self._remembered = recall.blank(1).shape[1] if recall else 0
        self.size = self._remembered + (core.size if core else 0)

    def blank(self, count: int) -> np.ndarray:
        """The state of `count` episodes that are about to begin."""
        state = np.zeros((count, self.size), np.float32)
        if self._recall:
            state[:, : self._remembered] = self._recall.blank(1)
        return state

    def joining(self, observations: np.ndarray) -> np.ndarray:
        """A state for episodes that are met halfway, with their past unknown."""
        state = self.blank(len(observations))
        if self._recall:
            state[:, : self._remembered] = self._recall.steady(observations)
        return state

    def act(
        self, observations: np.ndarray, state: np.ndarray, random: np.random.Generator | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best actions, or with `random` a sample. DQN and APG have nothing to sample from."""
        memory, own = state[:, : self._remembered], state[:, self._remembered :]
        if self._recall:
            memory = self._recall.after(memory, observations)
            observations = Recall.appended(memory, observations)
        if not self._core:
            return observations, memory
        actions, own = self._core.act(observations, own, random)
        return actions, np.concatenate([memory, own], axis=1) if self.size else state


def network_of(
    weights: Arrays,
    algorithm: Algorithm,
    activation: Activation,
    continuous: bool,
    choices: Choices | None,
    memory: Recall | None,
    sharing: Sharing | None = None,
) -> Network:
    """Raises KeyError or ValueError where the weights do not fit."""
    if sharing and choices:
        choices = sharing.of_a_row(choices)
    core = (
        _Recurrent(weights, activation, choices)
        if algorithm == "apg"
        else _Feedforward(weights, algorithm, activation, continuous, choices)
    )
    return Network(_Shared(core, sharing) if sharing else core, memory)
