"""Costs that jump as the state crosses a line, such as a fine for each day over capacity.

No gradient warns of such a jump. But a plan that never pays it is a plan that keeps a limit.
"""

from copy import copy
from dataclasses import replace

from epi_envs.engine.problem.declaration import Limit
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, substitute, walk
from epi_envs.engine.symbolic.linear import dependents


def with_fines_as_limits(task: Task) -> Task | None:
    """`task` where the state must stay on its starting side of each such line, if it has any."""
    model, equations = task.model, task.equations
    costs = [] if equations.own_reward else list(model.cost_rates.values())
    moving = dependents(costs, equations.state)
    limits, sides = dict[str, Limit](), dict[Expr, Expr]()
    for choice in walk(costs, stop={flow.people for flow in model.flows}):
        tested, results = choice.args[:2], choice.args[2:]
        # A minimum or a maximum bends, but does not jump.
        if choice.op == "if_less" and moving.intersection(tested) and {*tested} != {*results}:
            first, second = task.evaluate(equations.bind(tested))
            value, at_most = tested if first < second else tested[::-1]
            name = f"fine_{len(limits)}"
            limits[name] = Limit(name, value, at_most, name)
            sides[choice] = results[0 if first < second else 1]
    if not limits:
        return None
    for _ in sides:  # a side may hold a further choice
        costs = substitute(costs, sides)
    limited = copy(model)
    limited.limits = model.limits | limits
    limited.cost_rates = dict(zip(model.cost_rates, costs, strict=True))
    return replace(task, model=limited)
