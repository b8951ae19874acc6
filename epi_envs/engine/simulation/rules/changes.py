"""A cap on how often the levers may change."""

from collections.abc import Sequence
from functools import reduce

from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, maximum, symbol, where

# How many changes the episode has seen.
CHANGES = symbol("@changes")


def granted(
    task: Task, requests: Sequence[Expr], last: Sequence[Expr], precision: float
) -> tuple[list[Expr], Expr]:
    """The requests that count, given the `last` ones granted, and the changes after this step.

    A step is one change, however many levers move. To ask again for the same, or for the levels
    to which a budget cut it, is none. Past the cap, the last request stands.
    """
    assert task.max_changes is not None

    def distance(levels: Sequence[Expr]) -> Expr:
        pairs = zip(requests, levels, task.levers, strict=True)
        return reduce(maximum, [abs(a - b) / (lever.high - lever.low) for a, b, lever in pairs])

    least = max(1e-9, 4 * precision)
    moves = distance(last) > least
    if task.budget is not None:
        moves &= distance(task.equations.previous) > least
    change = where(moves, where(task.max_changes > CHANGES, 1, 0), 0)
    return [where(change > 0, *pair) for pair in zip(requests, last, strict=True)], CHANGES + change
