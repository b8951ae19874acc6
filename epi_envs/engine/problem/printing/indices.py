"""Folds texts that differ only in their strata into one, with indices and sums."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, count
from math import prod

from epi_envs.engine.problem.declaration.parts import Part

Dimensions = Mapping[str, Sequence[str]]
# A label stands in a text between control characters, with its dimension, until it is shown.
_SLOT = re.compile("\x01([^\x02]*)\x02([^\x03]*)\x03")


def indexed(part: Part) -> str:
    slots = (f"\x01{dimension}\x02{label}\x03" for dimension, label in part.stratum)
    return f"{part.group}[{','.join(slots)}]"


def shown(text: str) -> str:
    return _SLOT.sub(r"\2", text)


def as_lines(lines: list[str], dimensions: Dimensions) -> list[str]:
    """A line that holds in every stratum is written once, with the dimensions as its indices."""

    def names(axes: list[str], _: str) -> list[str]:
        return [axis + "′" * axes[:i].count(axis) for i, axis in enumerate(axes)]

    return [text for text, _ in _folded(lines, dimensions, names)]


def as_sums(terms: list[str], dimensions: Dimensions) -> list[str]:
    """Terms that run over every stratum become one sum. Those to subtract begin with a minus."""

    def names(axes: list[str], text: str) -> list[str]:
        letters = chain("jklmn", (f"j{n}" for n in count(1)))
        free = (x for x in letters if f"Σ_{x}" not in text and x not in dimensions)
        return [next(free) for _ in axes]

    sums = []
    for text, indices in _folded(terms, dimensions, names):
        sign, signs = "−" * text.startswith("−"), "".join(f"Σ_{index}" for index in indices)
        sums.append(f"{sign}{signs}({text.removeprefix('−')})" if indices else text)
    return sums


def _folded(
    texts: list[str], dimensions: Dimensions, names: Callable[[list[str], str], list[str]]
) -> Iterator[tuple[str, list[str]]]:
    """Each text that remains, with the indices that it runs over."""
    alike: dict[object, list[str]] = {}
    for place, text in enumerate(texts):
        key = _SLOT.sub("\x01\\1\x03", text) if "\x01" in text else place
        alike.setdefault(key, []).append(text)
    for group in alike.values():
        rows = [tuple(_SLOT.findall(text)) for text in group]
        columns = list(zip(*rows, strict=True))
        varying = [column for column in dict.fromkeys(columns) if len(set(column)) > 1]
        axes = [column[0][0] for column in varying]
        every = prod(len(dimensions[axis]) for axis in axes)
        if not len(rows) == len(set(rows)) == every:
            yield from ((text, []) for text in group)
            continue
        indices = dict(zip(varying, names(axes, group[0]), strict=True))
        yield _filled(group[0], [indices.get(column) for column in columns]), [*indices.values()]


def _filled(text: str, indices: list[str | None]) -> str:
    waiting = iter(indices)
    return _SLOT.sub(lambda slot: next(waiting) or slot[0], text)
