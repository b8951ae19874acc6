"""A declaration as equations in plain text, under the names that `params` and `state` use."""

import textwrap
from collections.abc import Mapping, Sequence

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.printing.indices import as_lines, shown
from epi_envs.engine.problem.printing.text import marked, name_of, named_in
from epi_envs.engine.symbolic.expr import Expr, as_expr

_WIDTH = 96
_COSTS = {"intervention": "intervention cost", "illness": "illness cost", "health": "health loss"}


def dynamics(model: Model) -> list[str]:
    """The differential equations, the pulses and limits, and then the named quantities in them.

    What holds in every stratum is written once, with the dimension as an index.
    """
    changes = dict.fromkeys(model.compartments, as_expr(0))
    for flow in (flow for flow in model.flows if flow.target):
        changes[flow.target or ""] += flow.people
    for flow in (flow for flow in model.flows if flow.source):
        changes[flow.source or ""] -= flow.people
    lines = _equations(model, {f"d{name_of(n, model)}/dt": x for n, x in changes.items()})
    for pulse in model.pulses:
        ends = (name_of(end, model) if end else "outside" for end in (pulse.source, pulse.target))
        times = ", ".join(marked(time, model) for time in pulse.at)
        again = "" if pulse.every is None else f" and every {marked(pulse.every, model)} after"
        counts = "".join(
            f", and {name_of(counter, model)} gains {marked(gain, model)}"
            for counter, gain in pulse.counted.items()
        )
        people = marked(pulse.people, model)
        lines.append(f"at t = {times}{again}: {people} move from {' to '.join(ends)}{counts}")
    for name, limit in model.limits.items():
        sides = (marked(side, model) for side in (limit.value, limit.at_most))
        lines.append(f"limit {limit.group or name}: {' ≤ '.join(sides)}")
    roots = _moving(model)
    starts = {name_of(name, model): model.parameters[name].formula for name in model.formulas}
    lines += _definitions(model, roots)
    lines += [f"{name} = {marked(x, model)}" for name, x in starts.items() if x is not None]
    legend = [f"{name} ∈ {{{', '.join(labels)}}}" for name, labels in model.dimensions.items()]
    return _block(model, lines + legend)


def costs(model: Model) -> list[str]:
    """The costs per unit of time and the outstanding burdens, for the whole population."""
    sides = {_COSTS[kind]: rate for kind, rate in model.cost_rates.items()}
    for pulse in model.pulses:
        source = name_of(pulse.source, model)
        for kind, lump in pulse.costs.items():
            left = f"{_COSTS[kind]} of a pulse from {source}"
            sides[left + " again" * sum(x.startswith(left) for x in sides)] = lump
    sides |= {f"one-off {_COSTS[kind]}": lump for kind, lump in model.one_offs.items()}
    sides |= {f"outstanding {_COSTS[kind]}": burden for kind, burden in model.burdens.items()}
    definitions = _definitions(model, list(sides.values()), known=_moving(model))
    return _block(model, _equations(model, sides) + definitions)


def rewards(model: Model) -> list[str]:
    """The model's own rewards."""
    sides = {}
    for name, own in model.rewards.items():
        sides[f"{name}, at the end of a step"] = own.at_step_end
        sides[f"{name}, per {model.time_unit}"] = own.per_time
    known = [*_moving(model), *model.cost_rates.values()]
    definitions = _definitions(model, list(sides.values()), known)
    return _block(model, _equations(model, sides) + definitions)


def as_text(root: Expr, model: Model | None = None) -> str:
    """`root`, with named quantities left as their names."""
    return shown(marked(root, model))


def _moving(model: Model) -> list[Expr]:
    """All that `dynamics` prints."""
    roots = [flow.people for flow in model.flows]
    for pulse in model.pulses:
        roots += [pulse.people, *pulse.at, *pulse.counted.values()]
        roots += [] if pulse.every is None else [pulse.every]
    roots += [side for limit in model.limits.values() for side in (limit.value, limit.at_most)]
    starts = (model.parameters[name].formula for name in model.formulas)
    return roots + [start for start in starts if start is not None]


def _equations(model: Model, sides: Mapping[str, Expr]) -> list[str]:
    return [f"{left} = {marked(x, model)}" for left, x in sides.items() if x is not as_expr(0)]


def _definitions(model: Model, roots: Sequence[Expr], known: Sequence[Expr] = ()) -> list[str]:
    """The named quantities in `roots` that `known` does not have already."""
    defined = set(named_in(known))
    return [
        f"{name_of(x.value, model)} = {model.described.get(x.value) or marked(x.args[0], model)}"
        for x in named_in(roots)
        if x not in defined
    ]


def _block(model: Model, lines: list[str]) -> list[str]:
    return [
        textwrap.fill(
            shown(line),
            _WIDTH,
            subsequent_indent=" " * 4,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for line in as_lines(lines, model.dimensions)
    ]
