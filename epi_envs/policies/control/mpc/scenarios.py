"""The few situations for which MPC plans, in place of all the filter's members."""

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.policies.control.filtering.ensemble import counts_of
from epi_envs.policies.control.filtering.mixture import Filter


def scenarios(known: Filter, hedge: float) -> tuple[Values, np.ndarray]:
    """Values and states [episode, scenario]: the mean of all members, or four around it.

    Those lie `hedge` standard deviations either way in the epidemic's growth and in its size.
    """
    ensemble = known.ensemble
    if ensemble.members == 1:
        return ensemble.unknowns.values(ensemble.columns[:, 0]), ensemble.state[:, 0]
    weights = np.repeat(known.weights, ensemble.members, axis=1)[:, None] / ensemble.members
    columns, state = (
        x.reshape(len(x), weights.shape[2], -1) for x in (ensemble.columns, ensemble.state)
    )
    offset = ensemble.offset.min(axis=1)
    members = np.dstack([columns, np.log(state + offset)])
    chosen = weights @ members
    if hedge:
        model = known.task.model
        infected = np.isin(list(model.compartments), model.names(role="infected"))
        growth = _standardised(ensemble.log_r().reshape(weights.shape), weights)
        size = np.log((state @ infected)[:, None] + offset)
        size = _standardised(size - growth * _mean(size * growth, weights), weights)
        corners = np.hstack([growth + size, growth - size, size - growth, -size - growth])
        chosen = chosen + hedge * (corners * weights) @ (members - chosen)
    columns, logs = np.split(chosen, [ensemble.unknowns.width], axis=-1)
    totals = weights @ state @ ensemble.pools
    return ensemble.unknowns.values(columns), ensemble.scaled(counts_of(logs, offset), totals)


def _mean(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (x * weights).sum(axis=-1, keepdims=True)


def _standardised(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    away = x - _mean(x, weights)
    return away / np.sqrt(_mean(away**2, weights) + 1e-12)
