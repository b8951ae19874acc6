"""R0 and the equilibria, with words that say exactly what they rest on."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epi_envs.engine.equilibria.reproduction import (
    Invasion,
    critical_levels,
    invasion,
    next_generation,
)
from epi_envs.engine.equilibria.stability import Equilibrium, arrivals, equilibria
from epi_envs.engine.equilibria.steady import Autonomous, is_external
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import TIME, substitute, symbol, symbols_in
from epi_envs.errors import InputError
from epi_envs.text.formatting import listed


@dataclass(frozen=True)
class Summary:
    """With nothing done. Where a model has no R0, that is None and the `sentence` says why."""

    r0: float | None
    sentence: str
    notes: list[str]
    critical_levels: dict[str, float | None]
    equilibria: list[Equilibrium]
    equilibria_notes: list[str]


def summarise(task: Task) -> Summary:
    states = equilibria(task)
    about_states = _equilibria_notes(task, states)
    try:
        found, critical = invasion(task), critical_levels(task)
    except InputError as error:
        return Summary(None, str(error), [], dict.fromkeys(task.model.levers), states, about_states)
    if found.held:
        about_states.insert(1, f"Unlike R0, they are where the model ends{_ending(found)}.")
    sentence = f"R0 is {_figure(found.r0)} {_place(found)}, with {_conditions(task)}."
    return Summary(found.r0, sentence, caveats(found), critical, states, about_states)


def caveats(found: Invasion) -> list[str]:
    """What a reader of this R0 would not expect."""
    system, notes = found.system, []
    task = system.task
    unmarked = np.array(system.names)[system.infected & ~system.declared_infected]
    if len(unmarked):
        notes.append(
            f"R0 counts {_named(task, unmarked)} as infected, because infection comes back from "
            f"there. Declare that with role='infected'."
        )
    if filling := arrivals(system, found.state):
        notes.append(
            f"Infection enters {_named(task, filling)} even when nobody is infected, so it never "
            f"dies out, whatever R0 is. If it is imported, declare its parameter external=True."
        )
    if not np.allclose(found.state, system.never_infected):
        now = next_generation(system, system.never_infected)
        if (now > 1) != (found.r0 > 1):
            notes.append(f"At the start, before the population has settled, R0 is {_figure(now)}.")
    carriers = set(np.array(system.names)[system.infected])
    flows = task.model.flows
    fixed = [i for i, f in enumerate(flows) if f.total is not None and f.source in carriers]
    if fixed:
        without = next_generation(Autonomous(task, system.levels, fixed), found.state)
        if not math.isclose(without, found.r0):
            sources = _named(task, (flows[i].source or "" for i in fixed))
            notes.append(
                f"So many a {task.model.time_unit} leave {sources}, which removes the first few "
                f"cases at once. Without that flow, R0 is {_figure(without)}."
            )
    return notes


def _ending(found: Invasion) -> str:
    system = Autonomous(found.system.task, found.system.levels)
    words = f", with {_named(system.task, found.held)} emptied"
    if system.disease_free is not None:
        with suppress(InputError):
            words += f". R0 there is {next_generation(system, system.disease_free):.4f}"
    return words


def _figure(number: float) -> str:
    return f"{number:#.5g}".rstrip(".") if math.isfinite(number) else "infinite"


def _place(found: Invasion) -> str:
    if found.held:
        return f"at the start, before anyone has left {_named(found.system.task, found.held)}"
    if not found.settled:
        return "at the starting size of a population that never settles"
    return "at the disease-free state"


def _conditions(task: Task) -> str:
    """Names only what was really changed."""
    model, equations = task.model, task.equations
    used = symbols_in(*equations.flows)
    values = {p: task.values[p.value] for p in equations.parameters}
    external = [p for p in values if is_external(task, p) and values[p] and p in used]
    parts = ["every lever at its lowest"]
    if external:
        parts.append(f"{_named(task, (p.value for p in external))} at 0")
    read = symbols_in(*substitute(equations.flows, values | dict.fromkeys(external, 0.0)))
    if TIME in read:
        parts.append(f"the rates of {model.time_unit} 0")
    moving = set(Autonomous(task).names)
    if still := [
        name for name in model.compartments if symbol(name) in read and name not in moving
    ]:
        parts.append(f"{_named(task, still)} as at the start")
    if model.pulses:
        parts.append("no pulses")
    return listed(parts, ", and " if len(parts) > 2 else " and ")


def _equilibria_notes(task: Task, states: list[Equilibrium]) -> list[str]:
    notes = [f"The equilibria are those with {_conditions(task)}."]
    if not states:
        notes.append("None was found: the population may grow without end, or die out.")
    notes += [
        f"The {each.kind} state is one of a continuum of equilibria."
        for each in states
        if not each.isolated
    ]
    model = task.model
    missing = [n for n in model.compartments if any(n not in each.state for each in states)]
    unlisted = {*model.counters, *model.names(role="dead")}
    if filling := [name for name in missing if name not in unlisted]:
        notes.append(f"Left out where it only goes on filling: {_named(task, filling)}.")
    return [*notes, "Endemic states are searched for numerically, so the list may be incomplete."]


def _named(task: Task, names: Iterable[str]) -> str:
    """Where all the strata of something are among `names`, it is named once."""
    given = dict.fromkeys(map(str, names))
    groups = {
        str(name): group
        for group, members in task.model.groups.items()
        if all(name in given for name in members.flat)
        for name in members.flat
    }
    return listed(list(dict.fromkeys(groups.get(name, name) for name in given)))
