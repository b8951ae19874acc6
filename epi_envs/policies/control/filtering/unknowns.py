"""The parameters that a filter estimates, held as normal quantities."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy.special import ndtr, ndtri

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.joint_draws import drawn_rows
from epi_envs.engine.problem.parameters import Values, quantile, same_population, with_derived
from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.problem.task import Task
from epi_envs.policies.control.filtering.hypotheses import Hypothesis, RandomWalk

# Each step, this share of the priors' remaining spread is drawn afresh, so that it cannot die away.
_JITTER = 0.05
_SCORES = np.linspace(-7, 7, 1401)
_LOG_FACTORS = (-20, 5)


class Unknowns:
    """Lays out the columns of a member: a normal score for each prior, and then each `RandomWalk`
    that some hypothesis has. Arrays of them are [episode, hypothesis, member, column]."""

    def __init__(self, task: Task, hypotheses: Sequence[Hypothesis], series: Sequence[Reported]):
        self._task = task
        self._inexact = [i for i, each in enumerate(series) if not each.settings.exact]
        self._series, self._tables = len(series), _tables(task)
        self.drawn = list(self._tables)
        laws = {"scores": [RandomWalk(spread=each.widening) for each in hypotheses]}
        widths = {"scores": len(self._tables), "transmission": 1, "drift": 1, "fatigue": 1}
        widths |= {"effect": len(task.levers), "reporting": len(self._inexact)}
        for name in list(widths)[1:]:
            own = [getattr(each, name) for each in hypotheses]
            if name == "transmission" or not all(law.is_zero for law in own):
                laws[name] = own
        ends = np.cumsum([0, *(widths[name] for name in laws)])
        self.columns = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(laws)}
        self.width, self.transmission = int(ends[-1]), self.columns["transmission"].start
        # Each turns independent draws into the columns' own: [hypothesis, draw, column].
        self._spreads, self._walks = np.zeros((2, len(hypotheses), self.width, self.width))
        self._centres = np.zeros((len(hypotheses), 1, self.width))
        for name, at in self.columns.items():
            for h, (spread, walk, centre, correlation) in enumerate(map(astuple, laws[name])):
                root = _root(widths[name], correlation)
                self._spreads[h, at, at], self._walks[h, at, at] = spread * root, walk * root
                self._centres[h, :, at] = centre

    def first(self, members: int, random: np.random.Generator) -> np.ndarray:
        """[hypothesis, member, column]: a Latin hypercube, without its chance correlations."""
        strata = np.tile(ndtri((np.arange(members) + 0.5) / members), (self.width, 1))
        draws = random.permuted(strata, axis=1).T
        if members > 2 * self.width:
            sizes, axes = np.linalg.eigh(draws.T @ draws / (members - 1))
            draws = draws @ (axes / np.sqrt(sizes)) @ axes.T
        for name, column in self._task.scenario.draws.items() if self._task.randomize else ():
            # The members are rows of the scenario's table, by the normal scores of their ranks.
            ranks = 1 + np.argsort(np.argsort(column.values, kind="stable"))
            rows = np.arange(members) * max(len(ranks) // members, 1) % len(ranks)
            draws[:, self.drawn.index(name)] = ndtri((ranks[rows] - 0.5) / len(ranks))
        return self._centres + draws @ self._spreads

    def walked(self, columns: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """`columns` a step later, given standard normal `noise` [member, column]."""
        after, at = columns + noise @ self._walks, self.columns["scores"]
        mean = member_mean(columns[..., at])
        away = columns[..., at] - mean
        fresh = _JITTER * np.sqrt(member_mean(away * away)) * noise[:, at]
        after[..., at] = mean + np.sqrt(1 - _JITTER**2) * away + fresh
        return after

    def values(self, columns: np.ndarray) -> Values:
        """The task's parameters, with an array [...] for each that `columns` [..., column] vary."""
        task, values = self._task, dict(self._task.values)
        for i, (name, table) in enumerate(self._tables.items()):
            values[name] = _looked_up(columns[..., i], table)
        values = with_derived(task.model, same_population(task.model, task.values, values))
        level = np.clip(columns[..., self.transmission], *_LOG_FACTORS)
        world = {"jump": np.expm1(level), "jump_at": 0.0}
        for name, least, most in (("drift", -0.9, 10), ("fatigue", 0, 1)):
            if name in self.columns:
                world[name] = np.clip(columns[..., self.columns[name].start], least, most)
        if "effect" in self.columns:
            effects = np.exp(np.minimum(columns[..., self.columns["effect"]], 0))
            world |= {f"effect.{x}": effects[..., j] for j, x in enumerate(task.model.levers)}
        return values | {worlds.PREFIX + name: value for name, value in world.items()}

    def reporting(self, columns: np.ndarray) -> np.ndarray:
        """[..., series]: the factor on the share of each series that is reported."""
        factors = np.ones((*columns.shape[:-1], self._series))
        if "reporting" in self.columns:
            logs = np.clip(columns[..., self.columns["reporting"]], -30, 30)
            factors[..., self._inexact] = np.exp(logs)
        if (name := worlds.REPORTING.value) in self._tables:
            scores = columns[..., list(self._tables).index(name), None]
            factors[..., self._inexact] *= _looked_up(scores, self._tables[name])
        return factors


def member_mean(x: np.ndarray) -> np.ndarray:
    """The mean of [..., member, column] as [..., 1, column]. NumPy's own is slow on that axis."""
    return np.full((1, x.shape[-2]), 1 / x.shape[-2]) @ x


def _tables(task: Task) -> dict[str, np.ndarray]:
    """Each drawn parameter at `_SCORES`, since working out its quantiles at every step is slow."""
    chances, parameters = ndtr(_SCORES), task.model.parameters
    priors = task.scenario.priors if task.randomize else {}
    tables = {n: quantile(parameters[n], task.values[n], p, chances) for n, p in priors.items()}
    for name, column in task.scenario.draws.items() if task.randomize else ():
        each = (np.arange(len(column.values)) + 0.5) / len(column.values)
        ordered = np.sort(drawn_rows(task.model, task.values, {name: column}, each)[name])
        scores, limits = ndtri(each), parameters[name]
        # Beyond the draws it goes on evenly, and at a slope that cannot take it to 0.
        beyond = _SCORES - np.clip(_SCORES, scores[0], scores[-1])
        table = np.interp(_SCORES, scores, ordered) + beyond * ordered.std()
        least = ordered[0] * np.exp(np.minimum(beyond, 0)) if ordered[0] > 0 else limits.low
        tables[name] = np.clip(table, np.maximum(least, limits.low), limits.high)
    return tables | task.drawn_world(task.values, lambda _: chances)


def _looked_up(scores: np.ndarray, table: np.ndarray) -> np.ndarray:
    """As `np.interp`, but several times as fast, since `_SCORES` are evenly spaced."""
    place = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(table) - 1 - 1e-9)
    below = place.astype(np.intp)
    return table[below] + (place - below) * np.diff(table)[below]


def _root(width: int, correlation: float) -> np.ndarray:
    """The symmetric square root of the matrix in which all pairs have this `correlation`."""
    own, common = np.sqrt(1 - correlation), np.sqrt(1 + max(width - 1, 0) * correlation)
    return own * np.eye(width) + (common - own) / max(width, 1)
