"""Reading a plan in stages or a decision table, as it was saved or as a user has edited it."""

import math
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import yaml

from epi_envs.engine.problem.declaration import DAYS_IN
from epi_envs.engine.problem.schema import upgraded
from epi_envs.engine.problem.sections import LeverSettings
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, unknown
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.policies.interpretable.guideline import FORMAT, allowed, figure, takes_any_level
from epi_envs.policies.interpretable.measures import Measures
from epi_envs.policies.interpretable.rule import Criterion, Rule
from epi_envs.policies.interpretable.staged import Staged
from epi_envs.text.numerals import parse_numeral
from epi_envs.text.yaml_files import Keys, read_yaml_with_lines

MOST_ROWS = 100
_CONDITION = re.compile(r"(\w+) ?(<=|>=|<|>) ?([^<>=]+)")
_TIME = re.compile(rf"(.*?) ?({'|'.join(DAYS_IN)})s?", re.IGNORECASE)
_SPELLINGS = {"≥": ">=", "≤": "<=", "=>": ">=", "=<": "<="}
# A date within this share of a step is that step's, since a month has no exact decimal.
_NEAR = 0.01


def read_policy(path: str | os.PathLike[str], task: Task) -> Staged | Rule:
    """The policy in a file such as `save` writes. A mistake is refused with its line."""
    contents, lines = read_yaml_with_lines(Path(path))

    def place(keys: Keys) -> str:
        known = (lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines)
        return ", line ".join(map(str, [path, *list(known)[:1]]))

    return _Reader(task, place).policy(upgraded(contents, FORMAT, place(("format",))))


def parse_policy(text: str, task: Task) -> Staged | Rule:
    """The policy whose own `text()` this is."""
    return _Reader(task, lambda keys: "A stored policy").policy(yaml.safe_load(text))


def scenario_rule(task: Task, name: str) -> Rule:
    """A decision table of the scenario's own. A lever that a row leaves out does nothing.

    It takes the nearest levels there are, since it may be inherited by a scenario with others.
    """
    rows = []
    for row in task.scenario.rules[name]:
        levels = {}
        for lever, settings in zip(task.model.levers, task.levers, strict=True):
            level = min(max(row.set.get(lever, settings.low), settings.low), settings.high)
            levels[lever] = level if takes_any_level(task, settings) else _nearest(settings, level)
        rows.append({"when": row.when, "set": levels})

    def place(keys: Keys) -> str:
        return f"The scenario's rule {name}" + "".join(f", row {int(n) + 1}" for n in keys[1:2])

    return _Reader(task, place).rule(rows)


class _Reader:
    """`place` says where the entry under some keys is to be found."""

    def __init__(self, task: Task, place: Callable[[Keys], str]):
        self._task, self._place, self._clock = task, place, StepCalendar(task)

    def policy(self, contents: dict[str, Any]) -> Staged | Rule:
        self._check_keys((), contents, "key", ("format", "env", "repeats", "stages", "rule"))
        name = self._task.model.name
        if str(env := contents.get("env") or name).casefold() != name.casefold():
            self._refuse(("env",), f"this policy is for {env!r}, not {name!r}. Use it with that.")
        if ("stages" in contents) == ("rule" in contents):
            self._refuse(("rule",), "give either `stages:` or `rule:`, with a list below it.")
        yearly = "repeats" in contents
        if yearly and (str(contents["repeats"]).lower() != "yearly" or "rule" in contents):
            self._refuse(("repeats",), "only stages repeat, and only as `repeats: yearly`.")
        if "rule" in contents:
            return self.rule(contents["rule"])
        return self._staged(contents["stages"], yearly)

    def rule(self, items: Any) -> Rule:
        levels = self._levels_of("rule", items, "when")
        measures = Measures(self._task)
        rows: list[list[Criterion]] = []
        for index, item in enumerate(items):
            keys = ("rule", index, "when")
            row = self._conditions(keys, str(item["when"]), measures)
            if any(_excludes(first, second) for first in row for second in row):
                self._refuse(keys, "these conditions cannot hold together. Correct one.")
            for earlier, above in enumerate(rows):
                if all(any(_implies(own, other) for own in row) for other in above):
                    self._refuse(
                        keys,
                        f"this row can never apply, since row {earlier + 1} comes first and covers "
                        "all its cases. Move it up, or change a condition.",
                    )
            rows.append(row)
        if rows[-1]:
            self._refuse(
                keys, "the last row must be `when: otherwise`, so that one always applies."
            )
        return Rule(measures, rows, levels)

    def _staged(self, items: Any, yearly: bool) -> Staged:
        levels, clock = self._levels_of("stages", items, "from"), self._clock
        last, starts = clock.dates(yearly).max(), [-1]

        def date(steps: int) -> str:
            return clock.words(clock.time(steps))

        for index, item in enumerate(items):
            keys, given = ("stages", index, "from"), item["from"]
            steps = self._time(keys, given) / clock.per_step
            if steps > last + _NEAR:
                end = f"{date(last)}{' into the year' * yearly}"
                self._refuse(keys, f"{given} is after the last decision, at {end}.")
            if abs(steps - round(steps)) > _NEAR:
                nearest = f"{date(math.floor(steps))} or {date(math.ceil(steps))}"
                self._refuse(keys, f"{given} falls between two decisions. Write {nearest}.")
            if round(steps) <= starts[-1]:
                self._refuse(keys, f"{given} is not after the stage before, at {date(starts[-1])}.")
            if round(steps) and not (index or yearly):
                self._refuse(keys, f"the first stage must be `from: {date(0)}`.")
            starts.append(round(steps))
        return Staged(self._task, np.array(starts[1:]), levels, yearly)

    def _levels_of(self, section: str, items: Any, key: str) -> np.ndarray:
        form = f"`- {key}: ...`, with `set: {{lever: level}}` below it"
        if not isinstance(items, list) or not 1 <= len(items) <= MOST_ROWS:
            self._refuse((section,), f"{section} needs 1 to {MOST_ROWS} items, each {form}.")
        for index, item in enumerate(items):
            if isinstance(item, dict):
                self._check_keys((section, index), item, "key", (key, "set"))
            if not (isinstance(item, dict) and key in item and isinstance(item.get("set"), dict)):
                self._refuse((section, index), f"each item is {form}.")
        return np.array([self._levels((section, i, "set"), x["set"]) for i, x in enumerate(items)])

    def _levels(self, keys: Keys, given: dict[str, Any]) -> list[float]:
        task, levels = self._task, []
        self._check_keys(keys, given, "lever", task.model.levers)
        for name, lever in zip(task.model.levers, task.levers, strict=True):
            if name not in given:
                self._refuse(keys, f"{name} has no level. Add it, {allowed(task, lever)}.")
            level = self._number((*keys, name), given[name])
            within = lever.low <= level <= lever.high
            nearest = _nearest(lever, level)
            if abs(level - nearest) <= 1e-6 * (lever.high - lever.low):
                level = nearest
            elif not (within and takes_any_level(task, lever)):
                self._refuse(
                    (*keys, name),
                    f"{name} must be {allowed(task, lever)} ({task.model.levers[name].unit}), but "
                    f"is {level:g}.{' Levels between them need continuous actions.' * within}",
                )
            levels.append(level)
        return levels

    def _conditions(self, keys: Keys, text: str, measures: Measures) -> list[Criterion]:
        text = " ".join(text.split())
        for written, meant in _SPELLINGS.items():
            text = text.replace(written, meant)
        if text.lower() == "otherwise":
            return []
        conditions = []
        for part in re.split(r"(?i) (?:and|&) ", text):
            if not (found := _CONDITION.fullmatch(part)):
                self._refuse(
                    keys,
                    f"{part!r} is no condition. Write a measure, one of <, <=, > and >=, and a "
                    "number. Join conditions by `and`, and for `or` add a row.",
                )
            name, comparison, amount = found.groups()
            if name not in measures.known:
                watching = "with" if self._task.surveillance else "without"
                kind = f"measure (in this task, {watching} surveillance)"
                self._refuse(keys, str(unknown(kind, name, measures.known)))
            measure = measures.known[name]
            if measure.kind == "time":
                threshold = self._time(keys, amount)
            else:
                threshold = self._number(keys, amount.removesuffix("%" * (measure.unit == "%")))
            conditions.append(Criterion(name, comparison, threshold))
        return conditions

    def _time(self, keys: Keys, given: Any) -> float:
        if str(given) == "0":
            return 0.0
        found = _TIME.fullmatch(str(given))
        if not found or (amount := self._number(keys, found[1])) < 0:
            example = self._clock.words(self._clock.time(2))
            self._refuse(
                keys,
                f"{str(given)!r} is no time since the start. Write it in days, weeks, months or "
                f"years, as in {example}.",
            )
        return self._clock.converted(amount, found[2].lower())

    def _number(self, keys: Keys, given: Any) -> float:
        text = str(given).strip()
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
            readings = [float(text)]
        elif (numeral := parse_numeral(text)) and not numeral.unit and "(" not in text:
            readings = sorted({numeral.value(mark) or 0.0 for mark in numeral.marks()})
        else:
            readings = []
        if len(readings) > 1:
            either = " or ".join(map(figure, readings))
            self._refuse(keys, f"{text} could be {either}. Write the one that you mean.")
        if not readings or not abs(readings[0]) < 1e30:
            self._refuse(keys, f"{text[:40]!r} is not a plain number. Write one, with no unit.")
        return readings[0]

    def _check_keys(self, keys: Keys, given: Collection[Any], kind: str, known: Any) -> None:
        for name in given:
            if name not in known:
                self._refuse((*keys, str(name)), str(unknown(kind, name, known)))

    def _refuse(self, keys: Keys, reason: str) -> NoReturn:
        raise InputError(f"{self._place(keys)}: {reason}")


def _nearest(lever: LeverSettings, level: float) -> float:
    return min(lever.levels, key=lambda each: abs(each - level))


def _implies(first: Criterion, second: Criterion) -> bool:
    alike = (first.measure, first.sign) == (second.measure, second.sign)
    return alike and first.bound >= second.bound


def _excludes(first: Criterion, second: Criterion) -> bool:
    opposed = first.measure == second.measure and first.sign != second.sign
    return opposed and first.bound + second.bound >= 0
