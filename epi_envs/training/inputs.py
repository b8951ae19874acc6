"""What a learner is shown. None of this changes which policy is best."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.memory import Recall
from epi_envs.policies.policy import Steer
from epi_envs.policies.trained.sharing import Sharing
from epi_envs.stored import Arrays
from epi_envs.training.hyperparameters import Settings
from epi_envs.training.strata import actor_sharing

_SAMPLED_EPISODES, _MOST_SAMPLED_VALUES = 64, 20_000_000
_LEAST_SPREAD = 0.01
_CHANGES_OF_COURSE = 4
_MOST_WHITENED = 500
T = TypeVar("T")


@dataclass(frozen=True)
class Scaling:
    """Of `width` entries, the learner sees `columns`, standardised and then times `mixing`."""

    width: int
    columns: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    mixing: np.ndarray | None = None

    @staticmethod
    def of(samples: np.ndarray, columns: Any = None, whitening: float = 0.0) -> "Scaling":
        """Whitening stretches each direction to a spread of 1, but by no more than that factor.

        A trend is a small difference between entries that move together, which a network is
        otherwise slow to find.
        """
        width = samples.shape[1]
        columns = np.arange(width) if columns is None else np.asarray(columns)
        kept = samples[:, columns].astype(float)
        centre, spread = kept.mean(axis=0), np.maximum(kept.std(axis=0), _LEAST_SPREAD)
        mixing = None
        if whitening and len(columns) <= _MOST_WHITENED:
            standard = (kept - centre) / spread
            variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
            stretch = np.maximum(variances, whitening**-2) ** -0.5
            mixing = (axes * stretch @ axes.T).astype(np.float32)
        return Scaling(width, columns, centre.astype(np.float32), spread.astype(np.float32), mixing)

    def __call__(self, entries: Any) -> Any:
        standard = (entries[:, self.columns] - self.centre) / self.spread
        return standard if self.mixing is None else standard @ self.mixing

    def folded_into(self, weights: Arrays) -> Arrays:
        """Networks that do this scaling in their first layers, so that none is saved apart."""
        folded, count = dict(weights), len(self.columns)
        for name in _first_layers(weights):
            # SAC's critics have further columns, for the action.
            own, further = weights[name][:, :count].astype(float), weights[name][:, count:]
            own = (own if self.mixing is None else own @ self.mixing) / self.spread
            raw = np.zeros((len(own), self.width), np.float32)
            raw[:, self.columns] = own
            folded[name], bias = np.hstack([raw, further]), name.replace("weight", "bias")
            folded[bias] = (weights[bias] - own @ self.centre).astype(np.float32)
        return folded

    def taken_out_of(self, weights: Arrays) -> Arrays:
        """The reverse of `folded_into`."""
        plain = dict(weights)
        for name in _first_layers(weights):
            own, bias = weights[name][:, self.columns].astype(float), name.replace("weight", "bias")
            plain[bias] = (weights[bias] + own @ self.centre).astype(np.float32)
            own = own * self.spread
            own = own if self.mixing is None else np.linalg.solve(self.mixing, own.T).T
            plain[name] = np.hstack([own, weights[name][:, self.width :]]).astype(np.float32)
        return plain


def _first_layers(weights: Arrays) -> list[str]:
    return [name for name in weights if name.endswith(".0.weight") and name != "layers.0.weight"]


def truth(task: Task, state: np.ndarray, values: Values) -> np.ndarray:
    """[episode, entry]: the log of `state`, and the drawn parameters and world, for critics."""
    names = [*task.scenario.priors, *task.jointly_drawn] if task.randomize else []
    drawn = [values[name] + 0 * state[:, 0] for name in names]
    sizes = [abs(task.values[name]) or 1.0 for name in names]
    relative = [(value / size)[:, None] for value, size in zip(drawn, sizes, strict=True)]
    relative += [x[:, None] for x in worlds.split(values)[1].values() if np.ndim(x)]
    return np.concatenate([np.log(np.maximum(state, 0) + 1), *relative], axis=1)


@dataclass(frozen=True)
class Inputs:
    """`seen` scales an observation with its memory appended, and `hidden` scales the `truth`.

    With `sharing`, what `seen` scales are its rows.
    """

    names: list[str]
    recall: Recall | None
    seen: Scaling
    hidden: Scaling
    sharing: Sharing | None = None

    def shown(self, entries: Any, xp: ModuleType = np) -> Any:
        """What the network takes, for observations with their memory appended."""
        return self.seen(self.sharing.rows(entries, xp) if self.sharing else entries)

    def of_a_row(self, by_lever: Sequence[T]) -> list[T]:
        """What `by_lever` has for each of the network's actions."""
        return self.sharing.of_a_row(by_lever) if self.sharing else list(by_lever)

    @staticmethod
    def around(task: Task, settings: Settings, fixed: Steer, recall: Recall | None) -> "Inputs":
        """From tuning episodes in which half the actions are random, and half are `fixed`'s."""
        simulator = Simulator(task, _SAMPLED_EPISODES)
        names, count = list(simulator.bounds), simulator.count
        observations = simulator.reset(seed_for(Purpose.TUNING))
        memory = recall.blank(count) if recall else None
        random = np.random.default_rng(0)
        low, high = np.array([[lever.low, lever.high] for lever in task.levers]).T
        every = 1 + task.steps * observations.size // _MOST_SAMPLED_VALUES
        seen, hidden, course = [], [], np.tile(fixed.targets, (count, 1))
        while simulator.running:
            if recall and memory is not None:
                memory = recall.after(memory, observations)
                observations = Recall.appended(memory, observations)
            if simulator.steps_taken % every == 0:
                seen.append(observations)
                hidden.append(truth(task, simulator.state, simulator.values))
            anywhere = random.uniform(low, high, course.shape)
            targets = np.where(random.random((count, 1)) < 0.5, anywhere, fixed.targets)
            if recall or settings.whitening:
                # A learned policy holds a course for long, which moves the long means far more.
                turns = random.random((count, 1)) < _CHANGES_OF_COURSE / task.steps
                course = np.where(turns, targets, course)
                targets = np.where(random.random((count, 1)) < 0.2, anywhere, course)
            observations, _ = simulator.step(actions_toward(task, targets, simulator.levels))
        samples, wanted, sharing = np.concatenate(seen), _wanted(task, names, recall), None
        if getattr(settings, "shared", False):
            sharing = actor_sharing(task, recall, wanted)
            every = 1 + len(samples) * sharing.strata * sharing.width // _MOST_SAMPLED_VALUES
            samples, wanted = sharing.rows(random.permutation(samples)[::every]), None
        scaling = Scaling.of(samples, wanted, settings.whitening)
        return Inputs(names, recall, scaling, Scaling.of(np.concatenate(hidden)), sharing)


def _wanted(task: Task, names: list[str], recall: Recall | None) -> list[int] | None:
    """The memory stands in for the windows of reports, whose first entries are blank."""
    if not recall or not task.surveillance:
        return None
    windows = {name for report in task.reports for name in report.entries}
    windows |= {name for report in task.reports for name in report.missing_entries}
    windows |= {f"log_reported_{lag}" for lag in range(len(names))}
    return [i for i, name in enumerate([*names, *recall.names]) if name not in windows]


def scaled_choices(task: Task) -> list[list[float]]:
    """Each lever's choices, as the continuous actions that they equal."""
    rows = (np.array(lever.choices) for lever in task.levers)
    return [(2 * (row - row[0]) / (row[-1] - row[0]) - 1).tolist() for row in rows]
