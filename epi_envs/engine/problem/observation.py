"""What an agent sees, as expressions with fixed bounds. Under surveillance, a task is a POMDP."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import log as ln

from epi_envs.engine.problem.declaration import TIME, InStratum, Observed
from epi_envs.engine.problem.reports import HEADLINE, Reported
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    as_expr,
    log,
    maximum,
    symbol,
    symbols_in,
    total,
)
from epi_envs.engine.symbolic.linear import dependents

# Shares from 1e-9 to 1 map to −1 to 1, since control happens at prevalences of 1e-7 to 1e-2.
SMALLEST_SHARE = 1e-9
HALF_LOG_RANGE = -ln(SMALLEST_SHARE) / 2
# On that scale, an entry below this stands for nobody.
NO_CASES = -0.999
HIGHEST_LOAD = 20
Bounds = dict[str, tuple[float, float]]


def _log_share(share: Expr) -> Observed:
    return Observed(1 + log(share + SMALLEST_SHARE) / HALF_LOG_RANGE, -1, 1)


def _of(source: InStratum | Reported, entry: Observed) -> Observed:
    """`entry` as belonging to the stratum of what it shows."""
    return replace(entry, group=source.group, stratum=source.stratum)


def observations(
    task: Task,
    shown: Mapping[str, Sequence[Expr]],
    totals: Mapping[str, Expr],
    budget_left: Expr,
    changes_left: Term,
    arrived: Mapping[str, Sequence[Expr]],
) -> dict[str, Observed]:
    """Each entry of the observation by name.

    For each reported series, `shown` has its visible counts, newest first, and `totals` their sum.
    `arrived` is 1 for each of those that has arrived.
    """
    model, equations = task.model, task.equations
    bound = equations.bind([entry.value for entry in model.observed.values()])
    own = {
        name: replace(entry, value=value)
        for (name, entry), value in zip(model.observed.items(), bound, strict=True)
    }
    if task.surveillance:
        seen = _reports(task, shown, totals)
        # A parameter may be hidden too, so only what follows from the clock and the levers stays.
        public = {TIME, *equations.levers, *equations.previous}
        hidden = dependents(bound, symbols_in(*bound) - public)
        seen |= {name: entry for name, entry in own.items() if entry.value not in hidden}
    else:
        seen = _true_state(task) | own
    for report in task.reports:
        if report.capacity is not None:
            count = shown[report.name][0] if task.surveillance else report.value
            load = count / maximum(report.capacity, 1e-100)
            seen[f"{report.name}_load"] = _of(report, Observed(load, 0, HIGHEST_LOAD))
    charged = symbols_in(*equations.one_offs.values())
    for name, lever in zip(model.levers, task.levers, strict=True):
        if lever.moves or task.surveillance or model.levers[name].previous in charged:
            reach = (symbol(name) - lever.low) / (lever.high - lever.low)
            seen[name] = _of(model.levers[name], Observed(reach, 0, 1))
    seen["time"] = Observed(TIME / task.duration, 0, 1)
    if task.budget is not None:
        seen["budget_left"] = Observed(budget_left, 0, 1)
    if task.max_changes is not None:
        seen["changes_left"] = Observed(as_expr(changes_left), 0, 1)
    for report in task.reports if task.robust and task.surveillance else ():
        marks = zip(report.missing_entries, arrived[report.name], strict=True)
        seen |= {entry: _of(report, Observed(1 - came, 0, 1)) for entry, came in marks}
    return seen


def observation_bounds(task: Task, observed: Mapping[str, Observed]) -> Bounds:
    """Of the entries that are `observed`, and then of any past actions."""
    bounds = {name: (entry.low, entry.high) for name, entry in observed.items()}
    steps = range(task.steps * task.scenario.observe_past_actions)
    return bounds | {f"{n}_in_step_{i}": (-1, 1) for i in steps for n in task.model.levers}


def _reports(
    task: Task, shown: Mapping[str, Sequence[Expr]], totals: Mapping[str, Expr]
) -> dict[str, Observed]:
    """The first series summed over its strata, for rules that know no model, and then each one."""
    heads = task.equations.heads
    first = [report for report in task.reports if report.group == task.reports[0].group]
    sums = map(total, zip(*(shown[report.name] for report in first), strict=False))
    seen = {f"log_{HEADLINE}_{lag}": _log_share(count / heads) for lag, count in enumerate(sums)}
    so_far = total(totals[report.name] for report in first if report.is_flow)
    seen[f"log_{HEADLINE}_total"] = _log_share(so_far / heads)
    for report in task.reports:
        size = report.size if report.size is heads else maximum(report.size, 1e-100)
        counts = dict(zip(report.entries, shown[report.name], strict=False))
        if report.total_entry:
            counts[report.total_entry] = totals[report.name]
        seen |= {entry: _of(report, _log_share(count / size)) for entry, count in counts.items()}
    return seen


def _true_state(task: Task) -> dict[str, Observed]:
    model = task.model
    species = {compartment.species for compartment in model.compartments.values()}
    sizes = {
        kind: maximum(total(map(symbol, model.names(species=kind))), 1e-100) for kind in species
    }
    shares = {name: symbol(name) / sizes[c.species] for name, c in model.compartments.items()}
    # A counter has no upper end, and matters to a decision only if a flow or a cost reads it.
    read = symbols_in(*task.equations.flows, *task.equations.cost_rates.values())
    read |= symbols_in(*task.equations.one_offs.values())
    for name in model.counters:
        del shares[name]
        if (count := symbol(name)) in read:
            shares[name] = count / (count + task.equations.heads)
    parts, infected = model.compartments, model.names(role="infected")
    seen = {name: _of(parts[name], Observed(share, 0, 1)) for name, share in shares.items()}
    return seen | {f"log_{name}": _of(parts[name], _log_share(shares[name])) for name in infected}
