"""The open-loop ("blind") plan of a task whose parameters are uncertain."""

from collections.abc import Iterable
from copy import deepcopy

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.control.open_loop.optimum import optimal_plan
from epi_envs.policies.control.plan import UNPROVED, Plan, played
from epi_envs.policies.control.shooting.accuracy import fitted_shooter, tuning_values
from epi_envs.policies.control.shooting.batch import replanned
from epi_envs.policies.control.shooting.limits import WARY, heeding
from epi_envs.policies.control.shooting.search import search_for
from epi_envs.policies.control.shooting.shooter import InitialState, Shooter
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import best_first, recorded, rollout
from epi_envs.policies.tuning import TUNING_EPISODES, remembered

_ITERATIONS = 100
_SCOUTS = 16  # the draws on which other basins are sought


def blind_plan(task: Task) -> Plan:
    """The fixed plan of least mean objective over the tuning episodes. It observes nothing.

    Its `objective` is that mean, and its `levels` are those of an episode without uncertainty.
    """
    if not task.uncertain:
        return optimal_plan(task)
    return deepcopy(remembered(task, "blind", lambda: _tuned(task)))


def _tuned(task: Task) -> Plan:
    nominal = optimal_plan(task.nominal)
    if not (task.randomize or task.stochastic):
        return nominal
    fixed = recorded(rollout(task.nominal, best_fixed(task), record=True))
    plans = [nominal.actions, fixed.decisions[:, 0]]
    if task.randomize:
        shooter = heeding(fitted_shooter(task, rough=True), WARY)
        initial = tuning_start(shooter, task)
        positions = shooter.space.positions_of(nominal.actions)[None, None]
        positions = replanned(shooter, initial, positions, _ITERATIONS, initial.thinned(_SCOUTS))
        if not shooter.space.has_many_levers:
            positions = search_for(shooter, extra=3).improve_all(initial, positions)
        plans.append(shooter.space.actions(positions[0, 0]))
    method = f"The least mean cost over {TUNING_EPISODES} tuning episodes: {UNPROVED}"
    return best_on_average(task, np.array(plans), method, nominal.notes)


def tuning_start(shooter: Shooter, task: Task, further: Values | None = None) -> InitialState:
    """The start, with a member for each tuning episode where `task` draws its parameters."""
    values = tuning_values(task, TUNING_EPISODES) if task.randomize else task.values
    return shooter.initial_state(values | (further or {}))


def best_on_average(task: Task, plans: np.ndarray, method: str, notes: Iterable[str] = ()) -> Plan:
    """Of these actions. Descent knows nothing of chance, so real episodes have the last word."""
    policy = Replay(np.repeat(plans, TUNING_EPISODES, axis=0), each=True)
    tried = rollout(task, policy, TUNING_EPISODES, seed_for(Purpose.TUNING), copies=len(plans))
    breach, objective = (x.reshape(len(plans), -1).mean(1) for x in (tried.breach, tried.objective))
    best = best_first(breach, objective)[0]
    levels = played(task.nominal, plans[best], "").levels
    return Plan(plans[best], levels, float(objective[best]), method, list(notes))
