"""What can be known of the state and the parameters from the observations alone.

An ensemble Kalman filter carries, for each episode, members that each hold a state and a draw
from the priors. It works on logarithms of counts and normal scores of parameters, on which an
epidemic is nearly linear, and so does not collapse as a particle filter does on fixed parameters.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from epi_envs.engine.problem.declaration import TIME, Flow, Model, Pulse
from epi_envs.engine.problem.observation import HALF_LOG_RANGE, SMALLEST_SHARE
from epi_envs.engine.problem.parameters import Values, population, quantile, with_derived
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, evaluate
from epi_envs.policies.control.shooting.shooter import Shooter

MEMBERS = 128
# Added to counts before their logarithm is taken, where people are whole and where they are not.
_WHOLE_OFFSET, _SMOOTH_OFFSET = 1.0, 1e-6
# The least error allowed to a logarithm, which stands for all that a linear update gets wrong.
_REPORT_ERROR, _STATE_ERROR = 0.03, 0.003
# Each step, this share of the parameters' spread is drawn afresh, so that it cannot die away.
_JITTER = 0.05


class Ensemble:
    """`state` is [episode, member, compartment]. `names` are those of the observation."""

    def __init__(self, task: Task, episodes: int, names: list[str], fineness: float = 1):
        self._task, self._reports = task, task.reports if task.surveillance else []
        flows = [report.value for report in self._reports if report.is_flow]
        shooter = Shooter(task, tallies=flows)
        least_pace = fineness * shooter.settings.least_pace
        self._shooter = shooter.tuned(fineness=fineness, least_pace=least_pace)
        self._column = {name: i for i, name in enumerate(names)}
        # All episodes share the draws, so that none depends on the others in its batch.
        self._random = np.random.default_rng(seed_for(Purpose.ESTIMATION))
        self._priors = task.scenario.priors if task.randomize else {}
        self._offset = _WHOLE_OFFSET if task.stochastic else _SMOOTH_OFFSET
        self._members = members = MEMBERS if task.randomize or task.stochastic else 1
        self._changes, self._pools = _changes(task.model), _pools(task.model)

        strata = np.tile(ndtri((np.arange(members) + 0.5) / members), (len(self._priors), 1))
        self._scores = np.tile(self._random.permuted(strata, axis=1).T, (episodes, 1, 1))
        self.values = self._values()
        start = self._shooter.initial_state(self.values).state
        self.state = np.array(np.broadcast_to(start, (episodes, members, start.shape[2])))
        self._step, self._levels = 0, np.tile(shooter.space.initial, (episodes, 1))
        # For each series, the logarithms of the counts that have yet to be reported, oldest first.
        self._pending = [np.empty((episodes, members, 0)) for _ in self._reports]

    def advance(self, step: int, levels: np.ndarray) -> None:
        """Go through `step`, in which the levers stood at `levels` [episode, lever]."""
        initial = self._shooter.initial_state(self.values, self.state, step)
        after = self._shooter.after_levels(initial, levels)
        self._step, self._levels = step + 1, levels
        self.state = _mended(after.state, self.state)
        if self._task.stochastic:
            self._shake()
        flows = iter(np.moveaxis(after.tallies, -1, 0))
        for i, report in enumerate(self._reports):
            count = next(flows) if report.is_flow else self._now([report.value])[..., 0]
            logs = np.log(_mended(count, np.zeros(1)) + self._offset)
            self._pending[i] = np.dstack([self._pending[i], logs])

    def observe(self, observations: np.ndarray) -> None:
        if self._task.surveillance:
            self._observe_reports(observations.astype(float))
        else:
            self._observe_state(observations.astype(float))

    def scenarios(self, count: int) -> tuple[Values, np.ndarray]:
        """Values and states of `count` members that stand for them all, in opposite pairs.

        They keep the ensemble's mean exactly, which so few of its own members would not.
        """
        if self._members == 1:
            return self.values, self.state
        logs = np.log(self.state + self._offset)
        both = np.dstack([self._scores, logs])
        mean = both.mean(axis=1, keepdims=True)
        away = both[:, : count // 2] - mean
        chosen = mean + np.concatenate([away, -away], axis=1) if count > 1 else mean
        scores, logs = np.split(chosen, [len(self._priors)], axis=2)
        totals = (self.state @ self._pools).mean(axis=1, keepdims=True)
        return self._values(scores), self._counts(logs, totals)

    def _values(self, scores: np.ndarray | None = None) -> Values:
        task, model = self._task, self._task.model
        chances = ndtr(np.clip(self._scores if scores is None else scores, -6, 6))
        values = dict(task.values)
        for i, (name, prior) in enumerate(self._priors.items()):
            values[name] = quantile(model.parameters[name], values[name], prior, chances[..., i])
        starts = [model.compartments[name].start for name in model.names(species="human")]
        if model.formulas.keys().isdisjoint(starts) and not self._priors.keys().isdisjoint(starts):
            factor = task.population / population(model, values)
            values |= {start: values[start] * factor for start in starts}
        return with_derived(model, values)

    def _now(self, exprs: Sequence[Expr]) -> np.ndarray:
        """[episode, member, expression] at the end of the last step."""
        task, equations = self._task, self._task.equations
        given = {p: self.values[p.value] for p in equations.parameters}
        given.update(zip(equations.state, np.moveaxis(self.state, -1, 0), strict=True))
        given.update(zip(equations.levers, self._levels.T[..., None], strict=True))
        with np.errstate(all="ignore"):
            found = evaluate(exprs, given | {TIME: self._step * task.scenario.step_length})
        return np.stack(np.broadcast_arrays(*found, self.state[..., 0])[:-1], axis=-1)

    def _shake(self) -> None:
        """Add the noise of whole people moving at random through the last step."""
        task, state = self._task, self.state
        moved = np.fmax(self._now(task.equations.flows), 0) * task.scenario.step_length
        noise = (np.sqrt(moved) * self._noise(moved.shape[2])) @ self._changes
        # A compartment that turns over within the step forgets most of its noise again.
        turnover = (moved @ (self._changes < 0)) / (state + self._offset) + 1e-9
        noise *= np.sqrt(-np.expm1(-2 * turnover) / (2 * turnover))
        self.state = self._scaled(np.maximum(state + noise, 0), (state + noise) @ self._pools)

    def _observe_reports(self, observations: np.ndarray) -> None:
        """Take in the newest report of every series whose delay is over."""
        compared = []
        for i, report in enumerate(self._reports):
            settings = report.settings
            if self._pending[i].shape[2] <= settings.delay:
                continue
            share = _share(observations[:, self._column[report.entries[0]], None, None])
            reported = np.rint(share * self._now([report.size]).mean(axis=1, keepdims=True))
            due, self._pending[i] = self._pending[i][..., :1], self._pending[i][..., 1:]
            expected = settings.reporting * np.maximum(np.exp(due) - self._offset, 0)
            expected *= np.exp(-(settings.noise**2) / 2)
            # These follow the mean and variance of log(n + ½) for a Poisson count n, down to 0.
            predicted = np.log(expected + np.exp(-0.9 * expected) / 2)
            typical = np.median(expected, axis=1, keepdims=True)
            variance = settings.noise**2 + _REPORT_ERROR**2 + (typical + 0.1) / (typical**2 + 1)
            compared.append((predicted, np.log(reported + 0.5), variance))
        if compared:
            self._update(*map(np.dstack, zip(*compared, strict=True)))

    def _observe_state(self, observations: np.ndarray) -> None:
        """The shares are seen as they are. What they leave open is parameters and head counts."""
        compartments = self._task.model.compartments.values()
        people = np.array([not each.is_counter for each in compartments])
        kinds = [each.species for each in compartments]
        species = np.equal.outer(kinds, kinds)[:, people].astype(float)
        shares = np.stack(
            [
                _share(observations[:, self._column[f"log_{each.name}"]])
                if each.role == "infected"
                else observations[:, self._column[each.name]]
                for each in compartments
                if not each.is_counter
            ],
            axis=-1,
        )[:, None]
        totals = np.maximum(self.state @ species, 1e-100)
        least = np.maximum(self._offset / totals.mean(axis=1, keepdims=True), SMALLEST_SHARE)
        predicted, seen = np.log(self.state[..., people] / totals + least), np.log(shares + least)
        # The members' noise is only roughly that of a step, so exact shares would mislead.
        variance = _STATE_ERROR**2 + predicted.var(axis=1, keepdims=True)
        self._update(predicted, seen, variance)
        counts = shares * (self.state @ species)
        self.state[..., people] = np.rint(counts) if self._task.stochastic else counts
        for i, each in enumerate(compartments):
            if each.is_counter and each.name in self._column:
                share = observations[:, self._column[each.name], None]
                self.state[..., i] = self._task.population * share / np.maximum(1 - share, 1e-9)

    def _update(self, predicted: np.ndarray, seen: np.ndarray, variance: np.ndarray) -> None:
        """Move every member toward agreement with `seen`, which errs by `variance`."""
        if self._members == 1:
            return
        counts = (self.state, self.state @ self._pools)
        parts = [self._scores, *self._pending, *(np.log(x + self._offset) for x in counts)]
        hidden = np.dstack(parts)
        spread = predicted - predicted.mean(axis=1, keepdims=True)
        across = spread.transpose(0, 2, 1) / (self._members - 1)
        covariance = across @ spread + variance * np.eye(predicted.shape[2])
        surprise = seen + np.sqrt(variance) * self._noise(predicted.shape[2]) - predicted
        gain = np.linalg.solve(covariance, across @ (hidden - hidden.mean(axis=1, keepdims=True)))
        edges = np.cumsum([part.shape[2] for part in parts[:-1]])
        scores, *self._pending, logs, totals = np.split(hidden + surprise @ gain, edges, axis=2)
        self.state = self._counts(logs, np.exp(totals) - self._offset)
        mean, size = scores.mean(axis=1, keepdims=True), scores.std(axis=1, keepdims=True)
        fresh = _JITTER * size * self._noise(scores.shape[2])
        self._scores = mean + np.sqrt(1 - _JITTER**2) * (scores - mean) + fresh
        self.values = self._values()

    def _counts(self, logs: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return self._scaled(np.maximum(np.exp(np.minimum(logs, 100)) - self._offset, 0), totals)

    def _scaled(self, counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """`counts`, scaled so that each pool adds up to `totals`."""
        factors = np.maximum(totals, 0) / np.maximum(counts @ self._pools, 1e-100)
        return counts * (factors @ self._pools.T)

    def _noise(self, width: int) -> np.ndarray:
        noise = self._random.standard_normal((self._members, width))
        return noise - noise.mean(axis=0)


def _changes(model: Model) -> np.ndarray:
    """[flow, compartment]: what each gains from one person's move. Counters are not people."""
    ends = [(flow.source, flow.target) for flow in model.flows]
    gains = [[(to == name) - (out == name) for name in model.compartments] for out, to in ends]
    return np.array(gains, float) * [not each.is_counter for each in model.compartments.values()]


def _pools(model: Model) -> np.ndarray:
    """[compartment, pool]: 1 in each set of compartments that nobody leaves for another."""
    names = list(model.compartments)
    joined = np.zeros((len(names), len(names)))
    moves: list[Flow | Pulse] = [*model.flows, *model.pulses]
    for move in moves:
        if move.source and move.target:
            joined[names.index(move.source), names.index(move.target)] = 1
    count, pool = connected_components(joined, directed=False)
    return np.eye(count)[pool]


def _share(log_share: np.ndarray) -> np.ndarray:
    """The share behind an observed logarithm."""
    return np.maximum(np.exp((log_share - 1) * HALF_LOG_RANGE) - SMALLEST_SHARE, 0)


def _mended(counts: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """A member whose parameters broke the integration stays where it was."""
    return np.maximum(np.where(np.isfinite(counts), counts, otherwise), 0)
