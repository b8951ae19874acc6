"""What plans in stages and decision tables share: their words, and the form of their file."""

import json
import os
import re
import textwrap
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from epi_envs.engine.problem.declaration import FEW_STRATA
from epi_envs.engine.problem.sections import LeverSettings
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError
from epi_envs.files import write_text
from epi_envs.policies.tuning import Switching
from epi_envs.text.formatting import listed

FORMAT = 1
MOST_PARTS = 24
_MOST_LEVELS = 4


class Guideline(Switching):
    """A few lines, each of which says when to set the levers to one row of `options`.

    `simpler` holds the best that the search found with fewer lines, shortest first.
    """

    part: str
    simpler: Sequence["Guideline"] = ()

    @property
    def size(self) -> int:
        return len(self.options)

    @property
    def length(self) -> str:
        return f"{self.size} {self.part}{'s' * (self.size > 1)}"

    @abstractmethod
    def occasions(self) -> list[str]:
        """When each line applies, in plain words."""

    @abstractmethod
    def _contents(self) -> tuple[list[str], list[str], list[str]]:
        """The file's explanations, the lines that open its list, and each item's first line."""

    def lines(self) -> list[tuple[str, str]]:
        """When, and what to do then."""
        doings = (levels_in_words(self.task, levels) for levels in self.options)
        return list(zip(self.occasions(), doings, strict=True))

    def words(self) -> str:
        return "; ".join(f"{when}, {what}" for when, what in self.lines())

    def text(self) -> str:
        """The YAML that `read_policy` reads."""
        task, (remarks, opening, items) = self.task, self._contents()
        for (name, lever), settings in zip(task.model.levers.items(), task.levers, strict=True):
            remarks.append(f"{name}: {lever.description} ({lever.unit}), {allowed(task, settings)}")
        remarks += [
            f"Where {listed(supply.levers)} add up to more than 1, each is divided by their sum."
            for supply in task.model.supplies.values()
        ]
        lines = [
            line
            for remark in remarks
            for line in textwrap.wrap(remark, 100, initial_indent="# ", subsequent_indent="#     ")
        ]
        lines += [f"format: {FORMAT}", f"env: {_quoted(task.model.name)}", *opening]
        for item, levels in zip(items, self.options, strict=True):
            pairs = zip(map(_quoted, task.model.levers), map(figure, levels), strict=True)
            lines += [f"  - {item}", f"    set: {{{', '.join(map(': '.join, pairs))}}}"]
        return "\n".join(lines) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        try:
            write_text(Path(path), self.text())
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def levels_in_words(task: Task, levels: np.ndarray) -> str:
    """Levers at their lowest go without saying, and shares of a supply are as it is divided."""
    given = dict(zip(task.model.levers, levels.tolist(), strict=True))
    used = [name for name, x in zip(given, task.levers, strict=True) if given[name] != x.low]
    words = {name: task.in_words(name, given[name]) for name in used}
    for supply in task.model.supplies.values():
        whole = max(1, sum(given[name] for name in supply.levers))
        levers = [task.model.levers[name] for name in supply.levers if name in words]
        words |= {x.name: task.in_words(x.name, given[x.name] / whole) for x in levers}
        if len(levers) > 1 and len({x.group for x in levers}) == 1:
            parts = (f"{100 * given[x.name] / whole:.3g}% to {x.label}" for x in levers)
            words = {name: text for name, text in words.items() if name not in supply.levers}
            words[levers[0].name] = f"share out the {levers[0].group} ({', '.join(parts)})"
    shared_out = {name for supply in task.model.supplies.values() for name in supply.levers}
    join: Callable[[list[str]], str] = listed
    for group in (group for group in task.model.groups.values() if group.size > FEW_STRATA):
        if said := [name for name in group.flat if name in words and name not in shared_out]:
            words[said[0]] = _by_level(task, {name: given[name] for name in said}, [*group.flat])
            words = {name: text for name, text in words.items() if name not in said[1:]}
            join = "; ".join
    return join(list(words.values())) if words else "do nothing"


def _by_level(task: Task, given: Mapping[str, float], every: list[str]) -> str:
    """Those that are used of `every` lever of one name, with each level said once."""
    levers, at = task.model.levers, dict[float, list[str]]()
    for name in sorted(given, key=lambda name: -given[name]):
        at.setdefault(float(f"{given[name]:.3g}"), []).append(name)
    kind = " and ".join(dimension for dimension, _ in levers[every[0]].stratum)

    def strata(names: list[str]) -> str:
        others = [levers[name].label for name in every if name not in names]
        if len(others) < min(len(names), FEW_STRATA):
            return f"each {kind} but {listed(others)}" if others else f"each {kind}"
        labels = [levers[name].label for name in names]
        if len(labels) > FEW_STRATA:
            labels[_MOST_LEVELS:] = [f"{len(labels) - _MOST_LEVELS} more"]
        return listed(labels)

    if len(at) > _MOST_LEVELS:
        some = "all" if len(given) == len(every) else f"{len(given)} of the"
        return (
            f"set {levers[every[0]].group.replace('_', ' ')} to between {min(at):g} and "
            f"{max(at):g} in {some} {len(every)}, highest in {strata(at[max(at)])}"
        )
    return "; ".join(task.in_words(its[0], level, strata(its)) for level, its in at.items())


def periods(ends: Sequence[str]) -> list[str]:
    """The times before, between and after these dates."""
    if not ends:
        return ["throughout"]
    middle = [f"then until {date} from the start" for date in ends[1:]]
    return [f"for the first {ends[0].removeprefix('1 ')}", *middle, "then to the end"]


def figure(value: float) -> str:
    """The shortest digits that read back as `value`, and never with an exponent."""
    return np.format_float_positional(value + 0.0, trim="-")


def takes_any_level(task: Task, lever: LeverSettings) -> bool:
    return task.continuous or bool(lever.moves)


def allowed(task: Task, lever: LeverSettings) -> str:
    if takes_any_level(task, lever):
        return f"from {figure(lever.low)} to {figure(lever.high)}"
    return f"one of {', '.join(map(figure, lever.levels))}"


def _quoted(name: str) -> str:
    """So that YAML takes no name for a number, a truth value or nothing."""
    plain = re.fullmatch(r"(?!(?:yes|no|on|off|true|false|null)$)[a-z][\w-]*", name, re.IGNORECASE)
    return name if plain else json.dumps(name, ensure_ascii=False)
