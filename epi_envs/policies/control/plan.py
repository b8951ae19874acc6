"""A plan: one action for each step, with what it costs in the real simulator."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import play

UNPROVED = "the best plan found, not proved to be the best there is."


@dataclass(frozen=True)
class Plan:
    """`actions` [step, ...] and the `levels` [step, lever] that they lead to, after any cuts.

    `objective` is the net cost, or minus the return under a reward of the model's own. `method`
    says how the plan was found and what is proved, and `notes` what went wrong on the way.
    """

    actions: np.ndarray
    levels: np.ndarray
    objective: float
    method: str
    notes: list[str]

    def policy(self) -> Policy:
        return Replay(self.actions)


def played(task: Task, actions: np.ndarray, method: str, notes: Iterable[str] = ()) -> Plan:
    episode = play(task, Replay(actions), record=True)
    assert episode.trajectories is not None
    levels = episode.trajectories.levels[:, 0]
    return Plan(actions, levels, float(episode.objective[0]), method, list(notes))


class _Each(Policy):
    """Gives each population its own `actions` [population, step, ...]."""

    def __init__(self, actions: np.ndarray):
        self.actions = actions

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return self.actions[:, step]


def best_played(task: Task, actions: np.ndarray, method: str, notes: Iterable[str] = ()) -> Plan:
    """Whichever of `actions` [plan, step, ...] does best in the real simulator."""
    objectives = play(task, _Each(actions), len(actions)).objective
    return played(task, actions[objectives.argmin()], method, notes)


def require_certain(task: Task) -> None:
    if task.uncertain:
        raise InputError(
            "A fixed plan is optimal only without stochastic, randomize and surveillance. "
            "Use `task.nominal`, or the policies `Mpc` and `Clairvoyant`."
        )
