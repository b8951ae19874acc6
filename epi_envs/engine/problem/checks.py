"""Mistakes in a declaration that show only once it is whole, or once it has values."""

from typing import TYPE_CHECKING

import numpy as np

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.symbolic.expr import symbol, symbols_in
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from epi_envs.engine.problem.task import Task


def check_declaration(model: Model) -> None:
    """Raise for the first mistake in the structure of `model`."""
    for mistake in _mistakes(model):
        raise InputError(f"The declaration of {model.name} {mistake}")


def _mistakes(model: Model) -> list[str]:
    found = [
        f"has no human compartment with role={role!r}. Give one that role."
        for role in ("susceptible", "infected")
        if not any(c.role == role and c.species == "human" for c in model.compartments.values())
    ]
    if not model.levers:
        found.append("has no lever, so there is nothing to decide. Declare one with `lever`.")
    susceptible, infected = model.names(role="susceptible"), model.names(role="infected")
    if not any(flow.source in susceptible and flow.target in infected for flow in model.flows):
        found.append("has no flow from a susceptible compartment to an infected one. Add one.")
    joined = {end for flow in model.flows for end in (flow.source, flow.target)}
    found += [
        f"has no flow into or out of the compartment {name}. Add one, or remove it."
        for name in model.compartments
        if name not in joined
    ]
    found += [
        f"has a flow from {flow.source} to {flow.target}, which are of different species."
        for flow in model.flows
        if flow.source
        and flow.target
        and model.compartments[flow.source].species != model.compartments[flow.target].species
    ]
    in_flows = symbols_in(*(flow.rate for flow in model.flows))
    in_burdens = symbols_in(*model.burdens.values())
    continuous = in_flows | in_burdens
    continuous |= symbols_in(
        *model.cost_rates.values(), *(r.per_time for r in model.rewards.values())
    )
    for name, lever in model.levers.items():
        if symbol(name) not in in_flows:
            found.append(f"uses the lever {name} in no flow, so it would change nothing.")
        if symbol(name) in in_burdens:
            found.append(f"uses the lever {name} in a burden, which is the cost if left alone.")
        if lever.previous in continuous:
            found.append(f"uses the change in {name} outside a reward's `at_step_end`.")
    return found


def check_start(task: "Task") -> None:
    """Raise unless every flow and cost makes sense at the start, with levers low and high."""
    equations, model = task.equations, task.model
    ranges = np.array([[lever.low, lever.high] for lever in task.levers])
    flows = {
        f"the flow from {flow.source or 'outside'} to {flow.target or 'outside'} "
        f"(number {i + 1})": rate
        for i, (flow, rate) in enumerate(zip(model.flows, equations.rates, strict=True))
    }
    costs = {f"the {kind} cost": rate for kind, rate in equations.cost_rates.items()}
    costs |= {f"the {kind} burden": burden for kind, burden in equations.burdens.items()}
    terms = flows | costs
    values = dict(zip(terms, task.evaluate(list(terms.values()), levers=ranges), strict=True))
    for place, value in values.items():
        if not np.all(np.isfinite(value)) or (place in flows and np.min(value) < 0):
            raise InputError(
                f"At the start of {model.name}, {place} is {np.min(value):g}. It must be finite"
                f"{' and not negative' if place in flows else ''}: check the parameters and "
                f"lever levels that it depends on."
            )
    if task.budget is not None and np.ravel(values["the intervention cost"])[0] > 0:
        raise InputError(
            f"No budget can be kept in {model.name}, because the lowest levels of its levers "
            f"already cost money. Count intervention costs from those levels."
        )
