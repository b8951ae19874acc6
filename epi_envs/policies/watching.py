"""Looking on while a policy plays, to keep less or more than a rollout would record."""

from collections.abc import Callable

import numpy as np

from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy


class Watched(Policy):
    """Decides as `policy` does, after showing `look` the simulator, observations and levels."""

    def __init__(self, policy: Policy, look: Callable[[Simulator, np.ndarray, np.ndarray], None]):
        self._policy, self._look, self.sets_levels = policy, look, policy.sets_levels

    def start(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._policy.start(simulator)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        self._look(self.simulator, observations, levels)
        return self._policy.decide(observations, step, levels)
