"""What became of the population in recorded episodes, beyond the costs that `rollout` sums."""

import numpy as np

from epi_envs.engine.problem.declaration import Role
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, total
from epi_envs.policies.rollout import Episodes, recorded


def times(task: Task) -> np.ndarray:
    """The start, and the end of each step, in the model's unit."""
    return np.arange(task.steps + 1) * task.scenario.step_length


def heads(task: Task, states: np.ndarray, role: Role) -> np.ndarray:
    """The number of humans with this role, from `states` [..., compartment]."""
    names = set(task.model.names(role=role, species="human"))
    return states @ np.array([name in names for name in task.model.compartments], float)


def human_share(task: Task, states: np.ndarray, role: Role) -> np.ndarray:
    """The share of living humans who have this role. That of the infected is the prevalence."""
    living = np.isin(list(task.model.compartments), task.model.living())
    return heads(task, states, role) / np.maximum(states @ living, 1e-100)


def signal(task: Task, played: Episodes, values: Values, name: str) -> np.ndarray:
    """An observed quantity such as R_eff, unclipped, at the end of each step: [step, episode]."""
    (expr,) = task.equations.bind([task.model.observed[name].value])
    return _in_each_step(task, played, values, expr, at_end=True)


def recoveries(task: Task, played: Episodes, values: Values) -> np.ndarray:
    """The people who moved from an infected compartment to an uninfected one, in each episode.

    It is what balances the count of the infected, so only their deaths and arrivals have to be
    integrated from the ends of steps.
    """
    model, equations = task.model, task.equations
    infected = model.names(role="infected", species="human")
    counted = [*infected, *model.names(role="susceptible", species="human")]
    flows = list(zip(model.flows, equations.flows, strict=True))
    arriving = total(n for f, n in flows if f.target in infected and f.source not in counted)
    gone = [None, *model.names(role="dead")]
    dying = total(n for f, n in flows if f.source in infected and f.target in gone)
    ends = [_in_each_step(task, played, values, arriving - dying, end) for end in (False, True)]
    others = np.mean(ends, axis=0).sum(axis=0) * task.scenario.step_length
    first, last = heads(task, recorded(played).states[[0, -1]], "infected")
    return played.totals["infections"] + first - last + others


def infections_averted(played: Episodes, baseline: Episodes) -> float:
    return float(np.mean(baseline.totals["infections"] - played.totals["infections"]))


def infection_averted_ratio(
    task: Task, played: Episodes, baseline: Episodes, values: Values | None = None
) -> float | None:
    """Infections averted against `baseline` for each person who recovers, if anyone does.

    `values` are the episodes' own parameters, where these were drawn.
    """
    recovered = float(recoveries(task, played, values or task.values).mean())
    if recovered <= 1e-9 * task.population:
        return None
    return infections_averted(played, baseline) / recovered


def _in_each_step(
    task: Task, played: Episodes, values: Values, expr: Expr, at_end: bool
) -> np.ndarray:
    path, span = recorded(played), slice(1, None) if at_end else slice(-1)
    state, levels = (np.moveaxis(x, -1, 0) for x in (path.states[span], path.levels))
    (found,) = task.evaluate([expr], state, levels, times(task)[span, None], values)
    return np.broadcast_to(found, path.levels.shape[:2])
