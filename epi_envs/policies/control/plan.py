"""A plan: one action for each step, with what it costs in the real simulator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, SolverError
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import rollout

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
    episode = rollout(task, Replay(actions), record=True)
    assert episode.trajectories is not None
    levels = episode.trajectories.levels[:, 0]
    return Plan(actions, levels, float(episode.objective[0]), method, list(notes))


class Each(Policy):
    """Gives each population its own `plans` [population, step, ...] of actions, or of levels."""

    def __init__(self, plans: np.ndarray, sets_levels: bool = False):
        self.plans, self.sets_levels = plans, sets_levels

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return self.plans[:, step]


def best_index(breaches: np.ndarray, objectives: np.ndarray) -> int:
    """The cheapest of those that keep the limits, or else the one that comes nearest to it."""
    return int(np.lexsort([objectives, breaches])[0])


def best_played(task: Task, actions: np.ndarray, method: str, notes: Iterable[str] = ()) -> Plan:
    """Whichever of `actions` [plan, step, ...] does best in the real simulator.

    Raises `SolverError` if none keeps the model's limits.
    """
    tried = rollout(task, Each(actions), len(actions))
    best = best_index(tried.breach, tried.objective)
    if tried.breach[best]:
        passed = [f"{name} by {x[best]:,.4g}" for name, x in tried.excess.items() if x[best] > 0]
        found = "was found that keeps" if method.endswith(UNPROVED) else "can keep"
        raise SolverError(
            f"No plan {found} the limits of {task.model.name}. The nearest passes "
            f"{' and '.join(passed)}. Raise the limit, or allow stronger levers, a larger budget "
            f"or more changes."
        )
    return played(task, actions[best], method, notes)


def continuous_form(task: Task) -> Task:
    return replace(task, continuous=True, multi_discrete=False)


def require_certain(task: Task) -> None:
    if task.uncertain:
        raise InputError(
            "A fixed plan is optimal only without stochastic, randomize and surveillance. "
            "Use `task.nominal`, or the policies `Mpc` and `Clairvoyant`."
        )
