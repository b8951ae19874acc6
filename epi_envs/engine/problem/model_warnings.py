"""Declarations that run, but probably do not say what was meant. Each gets a warning."""

import math
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from epi_envs.engine.problem.declaration import DAYS_IN, Flow, Lever, Model, Parameter, Series
from epi_envs.engine.symbolic.expr import Expr, factor_pairs, symbol, walk
from epi_envs.errors import ModelWarning

_MOST_TERMS = 16
# A parameter such as the days in a year converts as a number does.
_RATIOS = (7, 12, 30.2, 52, 365)
_DEATH = re.compile(r"(?<![a-z])(dead|deaths?|died|deceased|fatalit(y|ies))(?![a-z])", re.I)


def warn(texts: Iterable[str], category: type[ModelWarning] = ModelWarning) -> None:
    """Warn once of each, at the line of the user's program that led here."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("epi_envs", "gymnasium")
    ):
        level, frame = level + 1, frame.f_back
    for text in dict.fromkeys(texts):
        warnings.warn(text, category, stacklevel=level)


def about_declaration(model: Model) -> Iterator[str]:
    flows = [flow for flow in model.flows if not model.is_counting(flow)]
    for flow in flows:
        if flow.source and flow.total is None and symbol(flow.source) in _factors(flow.rate):
            source = model.compartments[flow.source].group
            yield (
                f"{_named(model, flow)} is multiplied by {source} twice, since a rate is per "
                f"person of the source. Leave {source} out, or give the whole as `total=`."
            )
        whole = _declared(model, flow.rate if flow.total is None else flow.total)
        if (flow.source is None or flow.total is not None) and whole and whole.unit[:2] == "1/":
            yield (
                f"{_named(model, flow)} is in people per {model.time_unit}, but {whole.group} is "
                f"in {whole.unit}. Multiply it by the people that it applies to, or mend its unit."
            )
    repeats = Counter((flow.source, flow.target, flow.rate) for flow in flows)
    for flow in (f for f in flows if repeats[f.source, f.target, f.rate] > 1):
        yield f"{_named(model, flow)} is declared twice at the same rate, and both count. Keep one."
    yield from _unconverted(model)
    yield from _unmarked_dead(model)


def about_series(series: Mapping[str, Series], horizon: float) -> Iterator[str]:
    """Evenly spaced data that stop early. A few dated changes are meant to hold to the end."""
    for name, each in series.items():
        times = each.times
        gap = (times[-1] - times[0]) / max(len(times) - 1, 1)
        even = len(times) > 3 and all(
            math.isclose(t, times[0] + i * gap) for i, t in enumerate(times)
        )
        if even and each.repeat is None and times[-1] + 1.5 * gap < horizon:
            yield (
                f"The series {name} ends at time {times[-1]:g}, and its last value then holds to "
                f"the horizon at {horizon:g}. If it should not, check `every`, or give `repeat`."
            )


def about_whole_people(model: Model, values: Mapping[str, Any]) -> Iterator[str]:
    infected = [values[model.compartments[name].start] for name in model.names(role="infected")]
    if any(infected) and not any(map(round, infected)):
        yield (
            f"With stochastic=True the starts of {model.name} are rounded to whole people, and "
            f"none of its {sum(infected):.2g} infected is left. Raise the population or the count."
        )


def _unmarked_dead(model: Model) -> Iterator[str]:
    """Compartments that nobody leaves, and that are called D or described as dead."""
    left = {flow.source for flow in model.flows} | {pulse.source for pulse in model.pulses}
    for name, each in model.compartments.items():
        undescribed = each.group == "D" and each.description == name
        sounds_dead = undescribed or _DEATH.search(f"{each.group} {each.description}")
        mixed = re.search("recover|immune|removed", each.description, re.I)
        if each.role == "other" and not (each.is_counter or mixed or name in left) and sounds_dead:
            yield (
                f"In {model.name}, {each.group} seems to hold the dead, but counts as living "
                f"in every prevalence and share. Give it role='dead', or describe who it holds."
            )


def _named(model: Model, flow: Flow) -> str:
    source, target = (
        model.compartments[x].group if x else "outside" for x in (flow.source, flow.target)
    )
    return f"In {model.name}, the flow from {source} to {target}"


def _factors(root: Expr) -> list[Expr]:
    found, pending = [], [root]
    while pending:
        expr = pending.pop()
        if expr.op in ("mul", "named"):
            pending += expr.args
        else:
            found.append(expr)
    return found


def _declared(model: Model, expr: Expr) -> Parameter | Lever | Series | None:
    """The parameter, lever or series that `expr` stands for, if any."""
    tables = (model.parameters, model.derived, model.levers, model.time_series)
    named = expr.op in ("symbol", "named")
    return next((table[expr.value] for table in tables if named and expr.value in table), None)


class _Term(NamedTuple):
    """A product within a sum: the quantities with another unit of time, and each one's power."""

    foreign: tuple[tuple[str, str, int], ...] = ()
    # Whether it has a number that could convert them.
    converted: bool = False


def _unconverted(model: Model) -> Iterator[str]:
    """Quantities in another unit of time that reach a rate with no factor to convert them."""
    rates, costs = [flow.rate for flow in model.flows], list(model.cost_rates.values())
    terms: dict[Expr, list[_Term]] = {}
    for expr in walk([*rates, *costs]):
        terms[expr] = list(dict.fromkeys(_terms(model, expr, terms)))[:_MOST_TERMS]
    for root in (*rates, *costs):
        for term in (term for term in terms[root] if not term.converted):
            powers = Counter[str]()
            for _, unit, power in term.foreign:
                powers[unit] += power
            # In a cost, years may be health, as in the years of life that a death takes.
            wrong = [
                (n, u) for n, u, _ in term.foreign if powers[u] < 0 or (powers[u] and root in rates)
            ]
            for name, unit in wrong[:1]:
                ratio = DAYS_IN[unit] / DAYS_IN[model.time_unit]
                one, other = (unit, model.time_unit)[:: 1 if ratio > 1 else -1]
                yield (
                    f"{model.name} counts time in {model.time_unit}s, but {name} is given in "
                    f"{unit}s and is used as it stands. Nothing is converted for you: write the "
                    f"factor, {max(ratio, 1 / ratio):.4g} {other}s to the {one}, or mend the unit."
                )


def _terms(model: Model, expr: Expr, known: Mapping[Expr, list[_Term]]) -> list[_Term]:
    if (declared := _declared(model, expr)) is not None:
        words = re.split(r"(/|\bper\b)", str(declared.unit).lower())[::2]
        foreign = tuple(
            (declared.group, unit, -1 if place else 1)
            for place, word in enumerate(words)
            if (unit := word.strip().removesuffix("s")) in DAYS_IN and unit != model.time_unit
        )
        is_ratio = any(
            math.isclose(getattr(declared, "value", 1), x, rel_tol=0.02) for x in _RATIOS
        )
        return [_Term(foreign, is_ratio and declared.unit in ("", "1", model.time_unit))]
    if expr.op == "constant":
        # A factor such as 0.5, or a power of ten such as a population, converts no unit of time.
        size = math.log10(abs(expr.value)) if 0 < abs(expr.value) < math.inf else 0
        is_plain = abs(size) < 0.5 and round(expr.value, 2) == expr.value
        return [_Term(converted=not is_plain and not math.isclose(size, round(size)))]
    parts = [known[arg] for arg in expr.args]
    if expr.op in ("mul", "dot"):
        distinct = dict.fromkeys(factor_pairs([tuple(part) for part in parts]))
        pairs = (pair for factors in distinct for pair in product(*factors))
        return [_Term(a.foreign + b.foreign, a.converted or b.converted) for a, b in pairs]
    if expr.op == "reciprocal":
        return [_Term(tuple((n, u, -p) for n, u, p in t.foreign), t.converted) for t in parts[0]]
    if expr.op in ("add", "sub", "named", "if_less"):
        return [term for part in parts[-2:] for term in part]
    return [_Term()]
