"""The one or two situations for which MPC plans, in place of all the filter's members."""

from typing import NamedTuple

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.policies.control.filtering.ensemble import counts_of
from epi_envs.policies.control.filtering.mixture import Filter
from epi_envs.policies.control.shooting.shooter import Shooter

# Levers that do only this share of what they should are weak, but not unheard of.
_WEAK = 0.6


class Caution(NamedTuple):
    """In standard deviations of what is believed. Plans are for levers that are `weaker` and for
    more cases `hidden`, and for an epidemic that is larger and faster by `hedge`, or as much less.
    """

    hedge: float
    weaker: float = 0.0
    hidden: float = 0.0


def caution_for(shooter: Shooter, optimum: np.ndarray, robust: bool) -> Caution:
    """For a task whose `optimum` has these levels [step, lever]. The sizes were tuned.

    Where faults are common, some show only when it is too late, and cost most on one side. Most
    caution is called for where weak levers would lose more than the optimum stands to gain.
    """
    task = shooter.task
    hedge = 1.0 if task.model.limits else 0.0 if robust else 0.5
    if not robust:
        return Caution(hedge)
    plans = np.array([[np.broadcast_to(shooter.space.low, optimum.shape), optimum]])
    gain, weak_gain = (
        -np.diff(shooter.objective_of_levels(shooter.initial_state(values), plans)).item()
        for values in (task.values, task.in_world({"effect": _WEAK}).values)
    )
    return Caution(hedge, weaker=1.0 if weak_gain < -gain else 0.25, hidden=0.65)


def scenarios(known: Filter, caution: Caution) -> tuple[Values, np.ndarray]:
    """Values and states [episode, scenario], shifted from the members' mean by `caution`.

    Each is a weighted sum of the members, so a shift takes along all that goes with it, and the
    scenario still agrees with the reports so far.
    """
    ensemble, model = known.ensemble, known.task.model
    unknowns = ensemble.unknowns
    if ensemble.members == 1:
        return unknowns.values(ensemble.columns[:, 0]), ensemble.state[:, 0]
    weights = np.repeat(known.weights, ensemble.members, axis=1) / ensemble.members
    columns, state = (x.reshape(*weights.shape, -1) for x in (ensemble.columns, ensemble.state))
    offset = ensemble.offset.min(axis=1)

    def standardised(x: np.ndarray) -> np.ndarray:
        away = x - (weights * x).sum(axis=1, keepdims=True)
        return away / np.sqrt((weights * away**2).sum(axis=1, keepdims=True) + 1e-12)

    def mean_of(name: str) -> np.ndarray:
        own = columns[..., unknowns.columns[name]]
        return own @ np.full(own.shape[-1], 1 / max(own.shape[-1], 1))

    shifts = np.zeros_like(weights)[:, None]
    if caution.weaker or caution.hidden:
        midway = min((1 + ensemble.step / known.task.steps) / 2, 1)  # of the time that is left
        weakness = midway * np.maximum(mean_of("fatigue"), 0) - np.minimum(mean_of("effect"), 0)
        shifts[:, 0] += caution.weaker * standardised(weakness)
        shifts[:, 0] -= caution.hidden * standardised(mean_of("reporting"))
    if caution.hedge:
        infected = np.isin(list(model.compartments), model.names(role="infected"))
        size = standardised(np.log(state @ infected + offset[:, 0]))
        worse = standardised(size + standardised(ensemble.log_r().reshape(weights.shape)))
        shifts = shifts + caution.hedge * np.stack([worse, -worse], axis=1)
    shares = weights[:, None] * (1 + shifts)
    totals = weights[:, None] @ state @ ensemble.pools
    counts = counts_of(shares @ np.log(state + offset), offset)
    return unknowns.values(shares @ columns), ensemble.scaled(counts, totals)
