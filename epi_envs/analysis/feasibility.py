"""Whether an environment's actions could do what a policy that sets levels outright does."""

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import recorded, rollout


class _Nearest(Policy):
    """Takes the actions that come nearest to what `policy` decides."""

    def __init__(self, task: Task, policy: Policy):
        self._task, self._policy = task, policy

    def start(self, simulator: Simulator) -> None:
        self._policy.start(simulator)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        decision = self._policy.decide(observations, step, levels)
        return (
            actions_toward(self._task, decision, levels) if self._policy.sets_levels else decision
        )


def nearest_actions(task: Task, policy: Policy) -> np.ndarray:
    """[step, ...], in one episode."""
    return recorded(rollout(task, _Nearest(task, policy), record=True)).decisions[:, 0]


def in_action_space(task: Task, policy: Policy) -> bool:
    if not policy.sets_levels:
        return True
    imitation = Replay(nearest_actions(task, policy))
    wanted, reached = (recorded(rollout(task, p, record=True)).levels for p in (policy, imitation))
    return bool((np.abs(wanted - reached) <= 1e-9 * (task.highest - task.lowest)).all())
