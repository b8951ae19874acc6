"""The forward pass of a Stable-Baselines3 policy, in NumPy, from its state dict."""

from typing import Literal

import numpy as np

from epi_envs.stored import Arrays

Algorithm = Literal["ppo", "dqn", "sac"]
Activation = Literal["tanh", "relu"]

# The prefix of the hidden layers' names, and the name of the output layer if it stands apart.
_LAYERS = {
    "ppo": ("mlp_extractor.policy_net", "action_net"),
    "dqn": ("q_net.q_net", None),
    "sac": ("actor.latent_pi", "actor.mu"),
}
_SAC_LOG_STD = (-20, 2)


class Network:
    """Maps observations [population, entry] to actions. Raises KeyError for a missing layer."""

    def __init__(
        self, weights: Arrays, algorithm: Algorithm, activation: Activation, continuous: bool
    ):
        self._weights, self._algorithm = weights, algorithm
        self._activation, self._continuous = activation, continuous
        prefix, head = _LAYERS[algorithm]
        names = [f"{prefix}.0"]
        while f"{prefix}.{2 * len(names)}.weight" in weights:
            names.append(f"{prefix}.{2 * len(names)}")
        *self._hidden, self._head = [*names, head] if head else names

    def outputs(self, observations: np.ndarray) -> np.ndarray:
        """Logits, action values or the means of continuous actions."""
        return self._linear(self._head, self._features(observations))

    def act(
        self, observations: np.ndarray, random: np.random.Generator | None = None
    ) -> np.ndarray:
        """The best actions, or with `random` a sample. DQN has nothing to sample from."""
        outputs = self.outputs(observations)
        if not self._continuous:
            if random and self._algorithm == "ppo":
                outputs = outputs + random.gumbel(size=outputs.shape)
            return outputs.argmax(axis=1)
        if random:
            noise = random.standard_normal(outputs.shape, np.float32)
            outputs = outputs + np.exp(self._log_std(observations)) * noise
        return np.tanh(outputs) if self._algorithm == "sac" else np.clip(outputs, -1, 1)

    def _log_std(self, observations: np.ndarray) -> np.ndarray:
        if self._algorithm == "ppo":
            return self._weights["log_std"]
        return np.clip(self._linear("actor.log_std", self._features(observations)), *_SAC_LOG_STD)

    def _features(self, x: np.ndarray) -> np.ndarray:
        for name in self._hidden:
            x = self._linear(name, x)
            x = np.tanh(x) if self._activation == "tanh" else np.maximum(x, 0)
        return x

    def _linear(self, name: str, x: np.ndarray) -> np.ndarray:
        return x @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]
