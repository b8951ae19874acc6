"""How finely a planner must integrate, which it learns by comparing itself with the simulator."""

from dataclasses import replace

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.control.shooting.space import Free
from epi_envs.policies.control.shooting.starts import varied_levels
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import rollout

# The first fineness tried, and the error allowed as a share of what is at stake. A rough planner
# is one that will plan again before its errors add up.
_EXACT, _ROUGH = (1.0, 1e-4), (0.5, 1e-3)
_FINEST, _DRAWS = 32, 8
# A limit's penalty goes by each substep's peak, which says little of a long substep.
_LOOKS_A_STEP = 4


def tuning_values(task: Task, count: int) -> Values:
    """The parameters of the first `count` tuning episodes, with an array for each that is drawn."""
    simulator = Simulator(_smooth(task), count)
    simulator.reset(seed_for(Purpose.TUNING))
    return simulator.values


def by_group(values: Values) -> Values:
    return {name: value[:, None] if np.ndim(value) else value for name, value in values.items()}


def fitted_shooter(task: Task, free: Free = None, rough: bool = False) -> Shooter:
    """A shooter with the longest substeps at which very different plans cost what they really do.

    Its substeps have no estimate of their own error, which would make costs jump with the levels.
    Its `stakes` are how far those plans' objectives lie apart.
    """
    uncut = replace(_smooth(task), budget=None if task.budget is None else 1e300)
    probe, draws = Shooter(uncut), _DRAWS if task.randomize else 1
    levels = varied_levels(probe.space, task.steps)
    policy = Replay(np.repeat(levels, draws, axis=0), sets_levels=True, each=True)
    seed = seed_for(Purpose.TUNING)
    real = rollout(uncut, policy, draws, seed, copies=len(levels)).objective.reshape(-1, draws).T
    stakes = float(np.ptp(real, axis=1).mean()) or 1.0
    initial = probe.initial_state(by_group(tuning_values(task, draws)))
    plans = np.broadcast_to(levels, (len(initial.points), *levels.shape))

    fineness, tolerance = _ROUGH if rough else _EXACT
    looks = _LOOKS_A_STEP * bool(task.model.limits) / task.scenario.step_length
    while True:
        least = max(fineness * probe.settings.least_pace, fineness * looks)
        tried = probe.tuned(fineness=fineness, least_pace=least)
        with np.errstate(invalid="ignore"):
            error = (tried.objective_of_levels(initial, plans) - real).std(axis=1).mean()
        if error <= tolerance * stakes or fineness >= _FINEST:
            break
        fineness *= 2
    shooter = Shooter(task.nominal, free)
    shooter.settings, shooter.stakes = tried.settings, stakes
    return shooter


def _smooth(task: Task) -> Task:
    """`task` with its priors, but with no other chance and no cap on changes."""
    return replace(task.nominal, randomize=task.randomize, max_changes=None)
