"""A start for data that begin in mid-epidemic, where the scenario's own start says nothing."""

import numpy as np

from epi_envs.engine.problem.declaration import Model
from epi_envs.policies.control.filtering.ensemble import Ensemble

_ROUNDS = 8
# The infected never take more than this share of their pool's susceptibles.
_MOST_TAKEN = 0.9


def begin_midway(ensemble: Ensemble, counts: np.ndarray, spread: float, steady: bool) -> None:
    """Size each member's epidemic so that a step gives `counts` [episode, series], as true counts.

    The first series that has a count decides, and the members then differ by a lognormal factor of
    this `spread`. If `steady`, transmission is centred where the effective R is 1.
    """
    model, start = ensemble.task.model, ensemble.state
    passing = np.isin(list(model.compartments), _passed_through(model))
    known = np.isfinite(counts)
    if not (known.any(axis=1).all() and passing.any()):
        return
    chosen = np.where((counts > 0).any(axis=1), (counts > 0).argmax(axis=1), known.argmax(axis=1))
    wanted = np.maximum(np.take_along_axis(counts, chosen[:, None], 1), 0.5)[..., None, None]
    level = ensemble.columns[..., ensemble.unknowns.transmission]
    own = level.copy()
    level[:] = 0 if steady else own
    ensemble.state = _with_infected(ensemble, start, np.maximum(start, 1e-3) * passing)
    # Each round brings the compartments nearer to the proportions of an epidemic under way.
    for _ in range(_ROUNDS):
        if steady:
            ensemble.react(np.ones(1))
        ensemble.state, flows, _ = ensemble.stepped()
        given = np.take_along_axis(ensemble.with_present(flows), chosen[:, None, None, None], -1)
        factor = wanted / np.where(given > 0, given, wanted)
        ensemble.state = _with_infected(ensemble, start, ensemble.state * passing * factor)
    level += own * steady
    infected = ensemble.state * passing * np.exp(spread * ensemble.noise(1))
    ensemble.state = _with_infected(ensemble, start, infected)


def _with_infected(ensemble: Ensemble, start: np.ndarray, infected: np.ndarray) -> np.ndarray:
    """`start` with these `infected`, who come out of the susceptibles of their pools."""
    model, pools = ensemble.task.model, ensemble.pools
    names = list(model.compartments)
    susceptible = np.isin(names, model.names(role="susceptible"))
    kept = start * ~(susceptible | np.isin(names, _passed_through(model)))
    room = (start - kept) @ pools
    most = np.where(susceptible @ pools > 0, _MOST_TAKEN * room, np.inf)
    infected = ensemble.scaled(infected, np.minimum(infected @ pools, most))
    return kept + infected + ensemble.scaled(start * susceptible, room - infected @ pools)


def _passed_through(model: Model) -> list[str]:
    """The infected compartments, and those after them that lead on, such as a report's delay.

    One that leads back to the susceptibles, or only out of the model, holds the immune.
    """
    found, susceptible = model.names(role="infected"), model.names(role="susceptible")
    ends = [(f.source, f.target) for f in model.flows if f.source and f.target]
    onward = {a for a, b in ends if model.compartments[b].role != "susceptible"}
    onward -= {*susceptible, *(a for a, b in ends if b in susceptible)}
    for name in found:  # which grows as it is read
        found += [b for b in onward if (name, b) in ends and b not in found]
    return found
