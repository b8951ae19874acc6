"""Probabilistic sensitivity analysis: every policy on the same draws from the scenario's priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epi_envs.analysis.outcomes import human_share, times
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError
from epi_envs.policies.agent import Agent
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import play

MIN_DRAWS, MAX_DRAWS = 100, 100_000
PERCENTILES = (5, 25, 50, 75, 95)
_BAND_TIMES = 160
_KNOTS = 8
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Influence:
    """What one parameter does to the net benefit of the best policy over that of the first.

    `variance_share` is the part of that benefit's variance which the parameter explains alone,
    and `evppi` what it is worth, a head, to learn it before choosing among the policies.
    """

    parameter: str
    variance_share: float
    correlation: float
    evppi: float


@dataclass(frozen=True)
class Sensitivity:
    """`money`, `health_loss` and `net_cost` are a head, [policy, draw].

    `bands` holds the `PERCENTILES` of prevalence as [policy, percentile, time].
    """

    names: list[str]
    drawn: dict[str, np.ndarray]
    money: np.ndarray
    health_loss: np.ndarray
    net_cost: np.ndarray
    times: np.ndarray
    bands: np.ndarray

    @property
    def draws(self) -> int:
        return self.net_cost.shape[1]

    @property
    def best(self) -> str:
        """The policy with the lowest mean net cost."""
        return self.names[self.net_cost.mean(axis=1).argmin()]

    def acceptability(self, wtp: float | None = None) -> np.ndarray:
        """Each policy's chance of having the lowest net cost. Those that tie share a draw."""
        wins = self.unbeaten(wtp)
        return (wins / wins.sum(axis=0)).mean(axis=1)

    def unbeaten(self, wtp: float | None = None) -> np.ndarray:
        """[policy, draw]: whether no other has a lower net cost."""
        costs = self._at(wtp)
        lowest = costs.min(axis=0)
        return costs <= lowest + _ROUNDING * np.abs(lowest)

    def evpi(self, wtp: float | None = None) -> float:
        """The expected value, a head, of knowing the draw before choosing among the policies."""
        return _value_of_knowing(self._at(wtp))

    def ranking(self) -> list[Influence]:
        """The parameters, the most influential first. Each is fitted alone by a linear spline."""
        best, rounding = self.names.index(self.best), _ROUNDING * np.abs(self.net_cost).max()
        benefits = self.net_cost - self.net_cost[best]
        # Where the first policy is as good as the best, the question is the lead over the next.
        rivals = (0, *np.argsort(np.mean(benefits, axis=1)))
        other = next((i for i in rivals if np.abs(benefits[i]).max() > rounding), best)
        benefit = benefits[other]
        varies = benefit.std() > rounding
        found = []
        for name, values in self.drawn.items():
            expected = _regressed(values, self.net_cost)
            explained = correlation = 0.0
            if varies:
                explained = (expected[other] - expected[best]).var() / benefit.var()
                ours, its = (np.unique(x, return_inverse=True)[1] for x in (values, benefit))
                correlation = np.corrcoef(ours, its)[0, 1]
            evppi = _value_of_knowing(expected)
            found.append(Influence(name, float(explained), float(correlation), evppi))
        return sorted(found, key=lambda each: -each.variance_share)

    def _at(self, wtp: float | None) -> np.ndarray:
        return self.net_cost if wtp is None else self.money + wtp * self.health_loss


def check_draws(draws: int) -> None:
    if not MIN_DRAWS <= draws <= MAX_DRAWS:
        raise InputError(
            f"A sensitivity analysis takes {MIN_DRAWS} to {MAX_DRAWS:,} draws, not {draws:,}. "
            f"Give a number in that range, or 0 to leave it out."
        )


def analyse(task: Task, policies: Mapping[str, Policy], draws: int, seed: int = 0) -> Sensitivity:
    """Play each policy, as it stands, on `draws` sets of parameters.

    Random transitions are off, since no research could remove them and they would count as
    something to be learned.
    """
    check_draws(draws)
    full = replace(task, randomize=True, stochastic=False)
    # Only an agent looks at its past actions, and copying them is most of such a step's work.
    lean = replace(full, scenario=task.scenario.model_copy(update={"observe_past_actions": False}))
    steps = np.unique(np.linspace(0, task.steps, _BAND_TIMES).round().astype(int))
    played, bands = [], []
    for policy in policies.values():
        watched = _Watched(policy, set(steps))
        played.append(play(full if isinstance(policy, Agent) else lean, watched, draws, seed))
        watched.look()
        bands.append(np.percentile(watched.prevalence, PERCENTILES, axis=1))
    values = watched.simulator.values
    return Sensitivity(
        list(policies),
        {name: values[name] for name in task.scenario.priors if np.ptp(values[name]) > 0},
        np.array([each.money for each in played]),
        np.array([each.health_loss for each in played]),
        np.array([each.totals["net_cost"] for each in played]),
        times(task)[steps],
        np.array(bands),
    )


class _Watched(Policy):
    """Keeps only the prevalence, at some steps: whole trajectories would not fit in memory."""

    def __init__(self, policy: Policy, steps: set[int]):
        self._policy, self._steps, self.sets_levels = policy, steps, policy.sets_levels
        self.prevalence: list[np.ndarray] = []

    def start(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._policy.start(simulator)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        if step in self._steps:
            self.look()
        return self._policy.decide(observations, step, levels)

    def look(self) -> None:
        self.prevalence.append(human_share(self.simulator.task, self.simulator.state, "infected"))


def _value_of_knowing(costs: np.ndarray) -> float:
    return float((costs - costs.min(axis=0)).mean(axis=1).min())


def _regressed(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The expected `costs` [policy, draw] given one parameter's `values`."""
    knots = np.unique(np.quantile(values, np.linspace(0, 1, _KNOTS)))
    basis = np.column_stack([np.interp(values, knots, hat) for hat in np.eye(len(knots))])
    return (basis @ np.linalg.lstsq(basis, costs.T)[0]).T
