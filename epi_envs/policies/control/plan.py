"""A plan: one action for each step, with what it costs in the real simulator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, SolverError
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import best_first, recorded, rollout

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
    levels = recorded(episode).levels[:, 0]
    return Plan(actions, levels, float(episode.objective[0]), method, list(notes))


def best_played(
    task: Task, actions: np.ndarray, method: str, notes: Iterable[str] = (), every: bool = False
) -> Plan:
    """Whichever of `actions` [plan, step, ...] does best in the real simulator.

    Raises `SolverError` if none keeps the model's limits. They may be `every` plan there is.
    """
    tried = rollout(task, Replay(actions, each=True), len(actions))
    best = best_first(tried.breach, tried.objective)[0]
    if tried.breach[best]:
        passed = [f"{name} by {x[best]:,.4g}" for name, x in tried.excess.items() if x[best] > 0]
        found = "can keep" if every else "was found that keeps"
        raise SolverError(
            f"No plan {found} the limits of {task.model.name}. The nearest passes "
            f"{' and '.join(passed)}. Raise the limit, or allow stronger levers, a larger budget "
            f"or more changes."
        )
    return played(task, actions[best], method, notes)


def continuous_form(task: Task) -> Task:
    return replace(task, continuous=True)


def require_certain(task: Task) -> None:
    if task.uncertain:
        raise InputError(
            "A fixed plan is optimal only without stochastic, randomize and surveillance. "
            "Use `task.nominal`, or the policies `Mpc` and `Clairvoyant`."
        )
