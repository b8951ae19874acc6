"""Which symbols are the strata of one quantity, as a backend must know to keep them as an array."""

import re
from collections import defaultdict
from collections.abc import Iterable

from epi_envs.engine.problem.accounts import account_key
from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.symbolic.expr import LONG, Expr


def families(model: Model, symbols: Iterable[Expr]) -> list[list[Expr]]:
    """`symbols`, with those together, and in order, whose names differ only in a stratum.

    A working value is named after what it belongs to, as `@stored S_Limburg` is. Without a long
    dimension, each symbol stands alone.
    """
    if all(len(labels) < LONG for labels in model.dimensions.values()):
        return [[x] for x in symbols]
    parts = model.parts | model.reports | model.measures | model.limits
    groups = {name: part.group for name, part in parts.items()}
    for dimension, labels in model.dimensions.items():
        groups |= {account_key(dimension, label): account_key(dimension, "") for label in labels}

    def declared(word: re.Match[str]) -> str:
        return groups.get(word[0], word[0])

    found: dict[str, list[Expr]] = defaultdict(list)
    for x in symbols:
        found[re.sub(r"\w+", declared, x.value)].append(x)
    long = [alike for alike in found.values() if len(alike) >= LONG]
    return long + [[x] for alike in found.values() if len(alike) < LONG for x in alike]
