"""Which levers, and which entries of the observation, belong to each stratum of a dimension."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epi_envs.engine.problem.accounts import head_shares
from epi_envs.engine.problem.declaration import InStratum
from epi_envs.engine.problem.observation import observations
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import symbol
from epi_envs.errors import InputError, unknown

Amount = TypeVar("Amount", float, np.ndarray)


@dataclass(frozen=True)
class Places:
    """Positions in a vector: each stratum's `own`, in the order of the labels, and the `national`.

    What every stratum has comes in the same order in each. They are `alike` if that is all.
    """

    own: tuple[tuple[int, ...], ...]
    national: tuple[int, ...]
    alike: bool

    @staticmethod
    def of(parts: Iterable[InStratum], dimension: str, labels: Sequence[str]) -> "Places":
        found: dict[str | None, list[int]] = {label: [] for label in (*labels, None)}
        for i, part in enumerate(parts := list(parts)):
            found[part.label_in(dimension)].append(i)
        *own, national = map(tuple, found.values())
        kinds = {tuple(parts[i].group for i in its) for its in own}
        return Places(tuple(own), national, len(kinds) == 1)


@dataclass(frozen=True)
class Division:
    """A task by the `labels` of a `dimension`.

    It is `alike` if the strata see the same things and have the same choices, so that one policy
    can serve them all. `np.array(entries.own)` is then [stratum, entry], and so for the levers.
    """

    dimension: str
    labels: tuple[str, ...]
    entries: Places
    levers: Places
    alike: bool

    @staticmethod
    def of(task: Task, dimension: str, remembered: Iterable[int] = ()) -> "Division":
        """`remembered` has the column that each appended entry follows, as `Recall.columns` does.

        Past levels and actions are entries like any other, where the task shows them.
        """
        model = task.model
        if not model.dimensions:
            raise InputError(f"{model.name} has no strata, so it cannot be divided by {dimension}.")
        if not isinstance(dimension, str) or dimension not in model.dimensions:
            raise unknown(f"dimension of {model.name}", dimension, model.dimensions)
        labels, blank = model.dimensions[dimension], symbol("@blank")
        shown = {report.name: [blank] * report.settings.window for report in task.reports}
        observed = observations(task, shown, dict.fromkeys(shown, blank), blank, blank, shown)
        names, seen = list(observed), list[InStratum](observed.values())
        if task.scenario.observe_past_actions:
            seen += [*model.levers.values()] * task.steps
        # Strata go missing together, so how often the first did is remembered for them all.
        marks = [i for i, name in enumerate(names) if name in task.reports[0].missing_entries]
        seen += [InStratum() if i in marks else seen[i] for i in remembered]
        entries = Places.of(seen, dimension, labels)
        levers = Places.of(model.levers.values(), dimension, labels)
        choices = [[task.levers[i].model_dump() for i in own] for own in levers.own]
        alike = entries.alike and all(each == choices[0] for each in choices)
        return Division(dimension, labels, entries, levers, alike)


def lever_dimension(task: Task) -> str | None:
    """The dimension whose strata have their own levers. One that bears costs comes first."""
    levered = dict.fromkeys(name for x in task.model.levers.values() for name, _ in x.stratum)
    return min(levered, key=lambda name: name not in task.equations.accounts, default=None)


def people_shares(task: Task, dimension: str) -> dict[str, float]:
    """Each stratum's share of the people at the start, as the scenario has them."""
    shares = head_shares(task.model, dimension)
    return dict(zip(shares, map(float, task.evaluate([*shares.values()])), strict=True))


def a_head(part: Amount, share: float) -> Amount:
    """A stratum's `part` of a cost a head, for a head of its own. One with nobody keeps it."""
    return part / (share or 1.0)
