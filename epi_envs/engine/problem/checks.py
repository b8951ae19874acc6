"""Mistakes in a declaration that show only once it is whole, or once it has values."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from epi_envs.engine.problem import model_warnings
from epi_envs.engine.problem.declaration import COUNTER, Model, Pulse
from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.sections import LeverSettings
from epi_envs.engine.symbolic.expr import Expr, substitute, symbol, symbols_in
from epi_envs.errors import InputError

# `Task.evaluate`, whose module imports this one.
Evaluate = Callable[..., list[np.ndarray]]


def check_declaration(model: Model, complete: bool = True) -> None:
    """Raise for the first mistake in the structure of `model`, and warn of likely ones.

    Unless it has to be `complete`, an omission that leaves its figures right is only a warning.
    """
    omissions, misuses = (
        [f"The declaration of {model.name} {text}" for text in find(model)]
        for find in (_omissions, _misuses)
    )
    for mistake in omissions * complete + misuses:
        raise InputError(mistake)
    model_warnings.warn([*omissions, *model_warnings.about_declaration(model)])


def check_whole_people(model: Model, values: Values) -> None:
    """Random transitions round the starts, which must then be counts."""
    starts = [values[model.compartments[name].start] for name in model.names(species="human")]
    if sum(starts) < 1.5 and any(0 < start < 1 for start in starts):
        raise InputError(
            f"The starts of {model.name} add up to {sum(starts):.3g}, as shares do, but "
            f"stochastic=True moves whole people. Give head counts, or the parameter population."
        )
    model_warnings.warn(model_warnings.about_whole_people(model, values))


def _omissions(model: Model) -> list[str]:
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
    joined = {end for move in (*model.flows, *model.pulses) for end in (move.source, move.target)}
    found += [
        f"has no flow into or out of the compartment {name}. Add one, or remove it."
        for name in model.compartments
        if name not in joined
    ]
    tables = [model.cost_rates, model.one_offs, *(pulse.costs for pulse in model.pulses)]
    gains = [x for table in tables for kind, x in table.items() if kind != "intervention"]
    gains += [x for own in model.rewards.values() for x in (own.per_time, own.at_step_end)]
    effective = symbols_in(*_dynamics(model), *gains)
    return found + [
        f"uses the lever {name} in no flow, and in no cost of illness or health, so it would "
        f"change nothing."
        for name in model.levers
        if symbol(name) not in effective
    ]


def _misuses(model: Model) -> Iterator[str]:
    for move in (*model.flows, *model.pulses):
        kinds = [model.compartments[end].species for end in (move.source, move.target) if end]
        if COUNTER in kinds and (len(kinds) > 1 or isinstance(move, Pulse)):
            yield (
                f"moves people from {move.source} to {move.target}, but a counter holds none. "
                f"Give it what to add up as `of`, or a flow from or to None."
            )
        elif len(set(kinds)) > 1:
            yield f"has a flow from {move.source} to {move.target}, which are of different species."
    in_burdens = symbols_in(*model.burdens.values())
    rates = [*model.cost_rates.values(), *(own.per_time for own in model.rewards.values())]
    continuous = in_burdens | symbols_in(*_dynamics(model), *rates)
    for name, lever in model.levers.items():
        if symbol(name) in in_burdens:
            yield f"uses the lever {name} in a burden, which is the cost if left alone."
        if lever.previous in continuous:
            yield (
                f"uses the change in {name} outside `one_off` and a reward's `at_step_end`. To "
                f"charge for a change, write `m.one_off(intervention=...)`."
            )


def _dynamics(model: Model) -> list[Expr]:
    moved = [*(flow.rate for flow in model.flows), *(pulse.share for pulse in model.pulses)]
    return [*moved, *(limit.excess for limit in model.limits.values())]


def check_start(
    equations: Equations,
    levers: Sequence[LeverSettings],
    evaluate: Evaluate,
    budgeted: bool,
) -> None:
    """Raise unless every flow and cost makes sense at the start, with levers low and high."""
    model = equations.model
    ranges = np.array([[lever.low, lever.high] for lever in levers])
    flows = {
        f"the flow {flow.route} (number {i + 1})": rate
        for i, (flow, rate) in enumerate(zip(model.flows, equations.rates, strict=True))
    }
    costs = {f"the {kind} cost": rate for kind, rate in equations.cost_rates.items()}
    costs |= {f"the {kind} burden": burden for kind, burden in equations.burdens.items()}
    costs |= {f"the one-off {kind} cost": lump for kind, lump in equations.one_offs.items()}
    limits = {f"the limit {n}": equations.bind([x.excess])[0] for n, x in model.limits.items()}
    terms = flows | costs | limits
    values = dict(zip(terms, evaluate(list(terms.values()), levers=ranges), strict=True))
    for place, value in values.items():
        if not np.all(np.isfinite(value)) or (place in flows and np.min(value) < 0):
            raise InputError(
                f"At the start of {model.name}, {place} is {np.min(value):g}. It must be finite"
                f"{' and not negative' if place in flows else ''}: check the parameters and "
                f"lever levels that it depends on."
            )
    if budgeted and np.ravel(values["the intervention cost"])[0] > 0:
        raise InputError(
            f"No budget can be kept in {model.name}, because the lowest levels of its levers "
            f"already cost money. Count intervention costs from those levels."
        )
    if budgeted and "intervention" in equations.one_offs:
        _check_stopping(equations, levers, evaluate)
    for pulse in model.pulses:
        timing = [*pulse.at, *([] if pulse.every is None else [pulse.every])]
        share, *times = evaluate(equations.bind([pulse.share, *timing]), levers=ranges)
        place = f"The pulse {pulse.route} in {model.name}"
        for wrong in (x for x in np.ravel(share) if not 0 <= x <= 1):
            raise InputError(f"{place} moves a share of {wrong:g}. It must be from 0 to 1.")
        if pulse.every is not None and not 0 < times.pop() < np.inf:
            raise InputError(f"{place} needs a period above 0 as `every`.")
        for wrong in (x for x in times if not 0 <= x < np.inf):
            raise InputError(f"{place} is at time {wrong:g}. Times begin at 0.")


def _check_stopping(
    equations: Equations, levers: Sequence[LeverSettings], evaluate: Evaluate
) -> None:
    """A budget that is spent sends the levers to their lowest, which must then be free."""
    lowest = [lever.low for lever in levers]
    for before in (lowest, [lever.high for lever in levers]):
        moved = dict(zip(equations.previous, before, strict=True))
        (cost,) = evaluate(substitute([equations.one_offs["intervention"]], moved), levers=lowest)
        if cost > 0:
            raise InputError(
                f"No budget can be kept in {equations.model.name}, because a one-off cost is "
                f"charged for going to, or staying at, the lowest levels. Charge only for a rise, "
                f"as with `maximum(m.change(lever), 0)`, or count that cost as `illness`."
            )
