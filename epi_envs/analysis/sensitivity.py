"""Sensitivity to the priors and to the ranges of prices: all together (PSA), and one by one."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epi_envs.analysis.outcomes import human_share, times
from epi_envs.engine.problem.joint_draws import drawn_rows
from epi_envs.engine.problem.parameters import Values, quantile
from epi_envs.engine.problem.sections import Prior
from epi_envs.engine.problem.seeds import population_keys, uniforms
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError
from epi_envs.policies.policy import Policy, Replay, Schedule, Steer
from epi_envs.policies.rollout import best_first, rollout
from epi_envs.policies.tuning import Switching

MIN_DRAWS, MAX_DRAWS = 100, 100_000
PERCENTILES = (5, 25, 50, 75, 95)
_BAND_TIMES = 160
_KNOTS = 8
_ROUNDING = 1e-12
# Of each bar of the tornado, where reports are noisy. Every bar meets the same noise.
_NOISY_EPISODES = 16


@dataclass(frozen=True)
class Influence:
    """What one parameter does to the net benefit of the best policy over its rival.

    `variance_share` is the part of that benefit's variance which the parameter explains alone,
    and `evppi` what it is worth, a head, to learn it before choosing among the policies.
    """

    parameter: str
    variance_share: float
    correlation: float
    evppi: float


@dataclass(frozen=True)
class Swing:
    """That benefit with one parameter at each end of its range, and the best policy there."""

    parameter: str
    low: float
    high: float
    benefit_at_low: float
    benefit_at_high: float
    best_at_low: str
    best_at_high: str


@dataclass(frozen=True)
class OneWay:
    """`net_cost` and `breach` are [policy, case]: nothing changed, then each of `ends` in turn."""

    ends: dict[str, tuple[float, float]]
    net_cost: np.ndarray
    breach: np.ndarray


@dataclass(frozen=True)
class Sensitivity:
    """`money`, `health_loss` and `net_cost` are a head, [policy, draw], as is `breach` of limits.

    `bands` holds the `PERCENTILES` of prevalence as [policy, percentile, time].
    """

    names: list[str]
    drawn: dict[str, np.ndarray]
    money: np.ndarray
    health_loss: np.ndarray
    net_cost: np.ndarray
    times: np.ndarray
    bands: np.ndarray
    breach: np.ndarray = field(kw_only=True)
    one_way: OneWay = field(kw_only=True)

    @property
    def draws(self) -> int:
        return self.net_cost.shape[1]

    @property
    def chance_share(self) -> float:
        """The `variance_share` to expect of a parameter that has no effect."""
        return (_KNOTS - 1) / (self.draws - 1)

    @property
    def over_limits(self) -> np.ndarray:
        """The share of draws in which each policy breaks a limit."""
        return (self.breach > 0).mean(axis=1)

    @property
    def best(self) -> str:
        """The policy with the lowest mean net cost, of those that break limits least often."""
        return self.names[best_first(self.over_limits, self.net_cost.mean(axis=1))[0]]

    @cached_property
    def rival(self) -> str:
        """The first policy or, where that is as good as the best, the next that differs."""
        leads = self.net_cost - self.net_cost[self.names.index(self.best)]
        rivals = (0, *np.argsort(leads.mean(axis=1)))
        differing = (i for i in rivals if np.abs(leads[i]).max() > self._rounding)
        return self.names[next(differing, self.names.index(self.best))]

    @property
    def central_benefit(self) -> float:
        """That of the best policy over its rival, with every parameter at its own value."""
        return float(self._benefit(self.one_way.net_cost)[0])

    @cached_property
    def tornado(self) -> list[Swing]:
        """The widest swing first."""
        one_way = self.one_way
        benefits = self._benefit(one_way.net_cost)[1:].reshape(-1, 2).tolist()
        winners = best_first(one_way.breach.T, one_way.net_cost.T)[1:, 0].reshape(-1, 2)
        swings = [
            Swing(name, low, high, at_low, at_high, self.names[first], self.names[second])
            for (name, (low, high)), (at_low, at_high), (first, second) in zip(
                one_way.ends.items(), benefits, winners, strict=True
            )
        ]
        # Both ends may lie on one side of the centre.
        centre = self.central_benefit
        return sorted(swings, key=lambda x: -np.ptp([x.benefit_at_low, centre, x.benefit_at_high]))

    def acceptability(self, wtp: float | None = None) -> np.ndarray:
        """Each policy's chance of having the lowest net cost. Those that tie share a draw.

        Over `wtp`, this is the cost-effectiveness acceptability curve (CEAC).
        """
        wins = self.unbeaten(wtp)
        return (wins / wins.sum(axis=0)).mean(axis=1)

    def unbeaten(self, wtp: float | None = None) -> np.ndarray:
        """[policy, draw]: whether none keeps the limits better, or as well for a lower net cost."""
        costs = np.where(self.breach > self.breach.min(axis=0), np.inf, self._at(wtp))
        lowest = costs.min(axis=0)
        return costs <= lowest + _ROUNDING * np.abs(lowest)

    def evpi(self, wtp: float | None = None) -> float:
        """The expected value, a head, of knowing the draw before choosing among the policies."""
        return self._value_of_knowing(self._at(wtp))

    def ranking(self) -> list[Influence]:
        """The parameters, the most influential first. Each is fitted alone by a linear spline."""
        benefit = self._benefit(self.net_cost)
        found = []
        for name, values in self.drawn.items():
            expected = _regressed(values, self.net_cost)
            explained = correlation = 0.0
            if benefit.std() > self._rounding:
                explained = self._benefit(expected).var() / benefit.var()
                ours, its = (np.unique(x, return_inverse=True)[1] for x in (values, benefit))
                correlation = np.corrcoef(ours, its)[0, 1]
            evppi = self._value_of_knowing(expected)
            found.append(Influence(name, float(explained), float(correlation), evppi))
        return sorted(found, key=lambda each: -each.variance_share)

    @property
    def _rounding(self) -> float:
        return _ROUNDING * np.abs(self.net_cost).max()

    def _at(self, wtp: float | None) -> np.ndarray:
        return self.net_cost if wtp is None else self.money + wtp * self.health_loss

    def _benefit(self, costs: np.ndarray) -> np.ndarray:
        return costs[self.names.index(self.rival)] - costs[self.names.index(self.best)]

    def _value_of_knowing(self, costs: np.ndarray) -> float:
        costs = costs[self.over_limits == self.over_limits.min()]
        return float((costs - costs.min(axis=0)).mean(axis=1).min())


def check_draws(draws: int) -> None:
    if not MIN_DRAWS <= draws <= MAX_DRAWS:
        raise InputError(
            f"A sensitivity analysis takes {MIN_DRAWS} to {MAX_DRAWS:,} draws, not {draws:,}. "
            f"Give a number in that range, or 0 to leave it out."
        )


def can_vary(task: Task) -> bool:
    return bool(_ends(task))


def analyse(task: Task, policies: Mapping[str, Policy], draws: int, seed: int = 0) -> Sensitivity:
    """Play each policy, as it stands, on `draws` sets of parameters, and at each one's ends.

    Random transitions are off, since no research could remove them and they would count as
    something to be learned.
    """
    check_draws(draws)
    task = replace(task, randomize=True, stochastic=False)
    steps = np.unique(np.linspace(0, task.steps, _BAND_TIMES).round().astype(int))
    prices, played, bands = _drawn_prices(task, draws, seed), [], []
    prevalence: list[np.ndarray] = []
    values: Values = {}

    # Whole trajectories would not fit in memory.
    def look(simulator: Simulator) -> None:
        values.update(simulator.values)
        if simulator.steps_taken in steps:
            prevalence.append(human_share(task, simulator.state, "infected"))

    for policy in policies.values():
        lean = _lean(task, policy)
        played.append(rollout(lean, policy, draws, seed, params=prices, on_step=look))
        bands.append(np.percentile(prevalence, PERCENTILES, axis=1))
        prevalence.clear()
    varied = (*task.scenario.priors, *task.jointly_drawn, *prices)
    return Sensitivity(
        list(policies),
        {n: values[n] for n in varied if np.ptp(values[n]) > 0},
        np.array([each.money for each in played]),
        np.array([each.health_loss for each in played]),
        np.array([each.totals["net_cost"] for each in played]),
        times(task)[steps],
        np.array(bands),
        breach=np.array([each.breach for each in played]),
        one_way=_one_way(replace(task, randomize=False), policies, seed),
    )


def _lean(task: Task, policy: Policy) -> Task:
    """Without past actions, where the policy never looks: copying them is most of a step's work."""
    if not isinstance(policy, Steer | Schedule | Replay | Switching):
        return task
    return replace(task, scenario=task.scenario.model_copy(update={"observe_past_actions": False}))


def _drawn_prices(task: Task, draws: int, seed: int) -> dict[str, np.ndarray]:
    """Triangular over each range, with its peak at the value. A prior goes before a range.

    The willingness to pay is a choice, and the acceptability curves already vary it.
    """
    keys, prices = population_keys(seed, draws), {}
    taken = (*_priors(task), *task.scenario.draws, "wtp")
    for name, span in task.ranges.items():
        if name not in taken and (width := span.high - span.low) > 0:
            chances = uniforms(keys, zlib.crc32(f"range of {name}".encode()))
            peak = np.clip((task.values[name] - span.low) / width, 0, 1)
            rising, falling = np.sqrt(chances * peak), 1 - np.sqrt((1 - chances) * (1 - peak))
            prices[name] = span.low + width * np.where(chances < peak, rising, falling)
    return prices


def _priors(task: Task) -> dict[str, Prior]:
    return {name: prior for name, prior in task.scenario.priors.items() if prior.spread}


def _ends(task: Task) -> dict[str, tuple[float, float]]:
    """Each range, and the outer `PERCENTILES` of each prior and each column of draws."""
    ends = {name: (span.low, span.high) for name, span in task.ranges.items()}
    chances = np.array([PERCENTILES[0], PERCENTILES[-1]]) / 100
    for name, prior in _priors(task).items():
        found = quantile(task.model.parameters[name], task.values[name], prior, chances)
        ends[name] = float(found.min()), float(found.max())
    for name in task.jointly_drawn:
        column = {name: task.scenario.draws[name]}
        rows = (np.arange(count := len(column[name].values)) + 0.5) / count
        low, high = np.quantile(drawn_rows(task.model, task.values, column, rows)[name], chances)
        ends[name] = float(low), float(high)
    return {name: (low, high) for name, (low, high) in ends.items() if low < high}


def _one_way(task: Task, policies: Mapping[str, Policy], seed: int) -> OneWay:
    ends, episodes = _ends(task), _NOISY_EPISODES if task.surveillance else 1
    cases, params = 1 + 2 * len(ends), {}
    for index, (name, pair) in enumerate(ends.items()):
        values = np.full(cases, task.values[name])
        values[1 + 2 * index : 3 + 2 * index] = pair
        params[name] = np.repeat(values, episodes)
    seeds = [seed + episode for episode in range(episodes)] * cases
    played = [
        rollout(_lean(task, p), p, len(seeds), seeds, params=params) for p in policies.values()
    ]
    both = np.array([[each.totals["net_cost"], each.breach] for each in played])
    return OneWay(ends, *both.reshape(len(played), 2, cases, episodes).mean(axis=3).swapaxes(0, 1))


def _regressed(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The expected `costs` [policy, draw] given one parameter's `values`."""
    knots = np.unique(np.quantile(values, np.linspace(0, 1, _KNOTS)))
    basis = np.column_stack([np.interp(values, knots, hat) for hat in np.eye(len(knots))])
    return (basis @ np.linalg.lstsq(basis, costs.T)[0]).T
