"""The members of the ensemble Kalman filters, and how the model carries them through a step."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from epi_envs.engine.problem.declaration import Flow, Model, Pulse
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr
from epi_envs.policies.control.filtering.hypotheses import Hypothesis
from epi_envs.policies.control.filtering.square_root import Measurements, Verdict, assimilate
from epi_envs.policies.control.filtering.unknowns import Unknowns, member_mean
from epi_envs.policies.control.shooting.shooter import Shooter

# Added to counts before their logarithm is taken, where people are whole and where they are not.
_WHOLE_OFFSET, _SMOOTH_OFFSET = 1.0, 1e-6
_EXTREME_R = 20


class Ensemble:
    """Arrays are [episode, hypothesis, member, ...]: `state` has head counts, `columns` the
    `unknowns`, and `recent` [..., steps ago, series] what each series truly came to.

    `grain` [episode, hypothesis, 1, 1] is how many people move as one.
    """

    def __init__(
        self,
        task: Task,
        hypotheses: Sequence[Hypothesis],
        series: Sequence[Reported],
        episodes: int,
        members: int,
        fineness: float,
    ):
        self.task, self.series, self.members = task, series, members
        self.unknowns = Unknowns(task, hypotheses, series)
        flows = [each.value for each in series if each.is_flow]
        shooter = Shooter(task, tallies=[*flows, *(task.equations.flows * task.stochastic)])
        least_pace = fineness * shooter.settings.least_pace
        self._shooter = shooter.tuned(fineness=fineness, least_pace=least_pace)
        self._changes, self.pools = _changes(task.model), _pools(task.model)
        # Episodes and hypotheses share the draws, so that none depends on the others in its batch
        # and no hypothesis wins by luck.
        self.random = np.random.default_rng(seed_for(Purpose.ESTIMATION))
        self.prior = self.unknowns.first(members, self.random)
        self.columns = np.tile(self.prior, (episodes, 1, 1, 1))
        shape, values = self.columns.shape[:-1], self.values()
        starts = [np.broadcast_to(values[x.value], shape) for x in task.equations.start]
        self.state = np.stack(starts, axis=-1).astype(float)
        self.recent = np.empty((*shape, 0, len(series)))
        self.grain = np.ones((*shape[:2], 1, 1))
        self.step: float = 0
        self.levels = np.tile(shooter.space.initial, (episodes, 1))

    @property
    def offset(self) -> np.ndarray:
        return self.grain * (_WHOLE_OFFSET if self.task.stochastic else _SMOOTH_OFFSET)

    def values(self) -> Values:
        return self.unknowns.values(self.columns)

    def advance(self, levels: np.ndarray, reaction: np.ndarray, kept: int, aim: float = 1) -> None:
        """Go through a step at `levels` [episode, lever], and remember the last `kept` steps."""
        self.levels = levels
        if reaction.any():
            self.react(reaction, aim)
        self.columns = self.unknowns.walked(self.columns, self.noise(self.unknowns.width))
        self.state, counts, moved = self.stepped()
        self.step += 1
        if self.task.stochastic:
            self._shake(moved)
        counts = self.with_present(counts)
        self.recent = np.concatenate([counts[..., None, :], self.recent[..., : kept - 1, :]], -2)

    def stepped(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The state a step on by the equations alone, each series that is a flow, and all flows."""
        episodes, hypotheses, members = shape = self.state.shape[:3]
        flat = episodes, hypotheses * members
        values = {n: x.reshape(flat) if np.ndim(x) else x for n, x in self.values().items()}
        initial = self._shooter.initial_state(values, self.state.reshape(*flat, -1), self.step)
        after = self._shooter.after_levels(initial, self.levels)
        # A member whose parameters broke the integration stays where it was.
        state = _mended(after.state.reshape(*shape, -1), self.state)
        tallies = _mended(after.tallies.reshape(*shape, -1), 0)
        flows = sum(each.is_flow for each in self.series)
        return state, tallies[..., :flows], tallies[..., flows:]

    def with_present(self, flows: np.ndarray) -> np.ndarray:
        """[..., series]: `flows`, and among them the series that count those present now."""
        is_flow = np.array([each.is_flow for each in self.series], bool)
        if is_flow.all():
            return flows
        counts = np.empty((*flows.shape[:-1], len(is_flow)))
        counts[..., is_flow] = flows
        present = [each.value for each in self.series if not each.is_flow]
        counts[..., ~is_flow] = _mended(self.now(present), 0)
        return counts

    def now(self, exprs: Sequence[Expr]) -> np.ndarray:
        """[..., expression] at the end of the last step."""
        state, levers = np.moveaxis(self.state, -1, 0), self.levels.T[..., None, None]
        time = self.step * self.task.scenario.step_length
        found = self.task.evaluate(exprs, state, levers, time, values=self.values())
        return np.stack(np.broadcast_arrays(*found, state[0])[:-1], axis=-1)

    def effective_r(self) -> np.ndarray:
        """New infections of humans for each one that ends, or NaN where there are neither."""
        equations = self.task.equations
        rates = self.now([equations.infections(equations.flows), equations.infections_ending])
        with np.errstate(all="ignore"):
            return rates[..., 0] / rates[..., 1]

    def log_r(self) -> np.ndarray:
        """The logarithm of the effective R, finite even where an epidemic has died out."""
        r = np.nan_to_num(self.effective_r(), nan=1)
        return np.log(np.clip(r, 1 / _EXTREME_R, _EXTREME_R))

    def react(self, shares: np.ndarray, aim: float = 1) -> None:
        """Take `shares` [hypothesis, 1] of the logarithm of R over `aim` off transmission's."""
        self.columns[..., self.unknowns.transmission] -= shares * (self.log_r() - np.log(aim))

    def update(self, predicted: np.ndarray, evidence: Measurements) -> Verdict:
        """Move the members, which `predicted` [..., series], toward the `evidence`.

        This is done on logarithms of counts, on which an epidemic is nearly linear.
        """
        shape, offset = self.state.shape[:3], self.offset
        recent = self.recent.reshape(*shape, -1)
        counts = np.concatenate([self.state, self.state @ self.pools, recent], axis=-1)
        members = np.concatenate([self.columns, np.log(counts + offset), predicted], axis=-1)
        each = (*shape[:2], predicted.shape[-1])
        flat = (np.broadcast_to(x, each).reshape(-1, each[-1]) for x in evidence)
        verdict = assimilate(members.reshape(-1, *members.shape[2:]), Measurements(*flat))
        width, (compartments, pools) = self.unknowns.width, self.pools.shape
        self.columns = members[..., :width].copy()
        counts = counts_of(members[..., width : width + counts.shape[-1]], offset)
        state, totals, recent = np.split(counts, [compartments, compartments + pools], axis=-1)
        self.state, self.recent = self.scaled(state, totals), recent.reshape(self.recent.shape)
        return Verdict(*(x.reshape(each) for x in verdict))

    def replace(self, replaced: np.ndarray, donors: np.ndarray) -> None:
        """Give those `replaced` [episode, hypothesis] the members of the `donors` [episode]."""
        episodes, hypotheses = np.nonzero(replaced)
        for members in (self.columns, self.state, self.recent):
            members[episodes, hypotheses] = members[episodes, donors[episodes]]

    def scaled(self, counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """`counts`, scaled so that each pool adds up to `totals`."""
        factors = np.maximum(totals, 0) / np.maximum(counts @ self.pools, 1e-100)
        return counts * (factors @ self.pools.T)

    def noise(self, width: int) -> np.ndarray:
        """[member, width]: standard normal draws with the right mean and variance exactly."""
        noise = self.random.standard_normal((self.members, width))
        noise -= member_mean(noise)
        return noise / np.sqrt((noise**2).sum(axis=0) / max(self.members - 1, 1) + 1e-300)

    def _shake(self, moved: np.ndarray) -> None:
        """Add the noise of whole people, of whom about `moved` took each flow in the last step."""
        noise = (np.sqrt(moved) * self.noise(moved.shape[-1])) @ self._changes
        # A compartment that turns over within the step forgets most of its noise again.
        turnover = 2 * (moved @ (self._changes < 0).astype(float)) / (self.state + 1) + 1e-9
        shaken = self.state + noise * np.sqrt(self.grain * -np.expm1(-turnover) / turnover)
        closed = ~(self._changes @ self.pools).any(axis=0)
        totals = np.where(closed, self.state @ self.pools, shaken @ self.pools)
        self.state = self.scaled(np.maximum(shaken, 0), totals)


def counts_of(logs: np.ndarray, offset: np.ndarray | float) -> np.ndarray:
    return np.maximum(np.exp(np.minimum(logs, 100)) - offset, 0)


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


def _mended(counts: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    mended = counts.copy()  # NumPy is slow on a slice of short rows, so it is read only once
    if not np.isfinite(mended.sum()):
        mended = np.where(np.isfinite(mended), mended, otherwise)
    return np.maximum(mended, 0, out=mended)
