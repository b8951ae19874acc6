"""An estimate and its advice in sentences and tables."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from epi_envs.engine.problem.declaration import FEW_STRATA
from epi_envs.engine.problem.task import Task
from epi_envs.estimation.options import DRAWS, LOAD_STEPS, Options, loads
from epi_envs.estimation.record import NO_LEVELS
from epi_envs.estimation.today import Today
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.policies.interpretable.guideline import levels_in_words
from epi_envs.report.tables import ReportTable
from epi_envs.report.wording import money
from epi_envs.text.formatting import between, number

NOTICE = "This is a research tool, not policy advice: the results hold in a simple model."
_TITLES = {
    "advised": "as advised",
    "present": "keep the present levels",
    "nothing": "do nothing",
    "more": "one level more",
    "less": "one level less",
}
_FEW_STEPS, _MOST_LIMITS = 8, 3
_FIGURE = "{:,.5g}".format


def cautions(today: Today) -> list[str]:
    """What a reader of advice must know of how the question was put."""
    task, found = today.task, [] if today.record.known_levels else [NO_LEVELS]
    if task.steps < _FEW_STEPS:
        found.append(f"The scenario ends in {task.steps} step(s), and advice looks no further.")
    if task.budget is not None or task.max_changes is not None:
        found.append("The budget and any cap on changes count from today.")
    return found


def answer(today: Today, options: Options | None) -> list[str]:
    if options is None:
        return ["Nothing is recommended, since the model cannot follow the data."]
    task, table, advised, best = today.task, options.table, options.levels["advised"], options.best
    advised = np.where(np.isin(list(task.model.levers), options.idle), task.lowest, advised)
    levers = zip(task.model.levers, task.lowest, advised, strict=True)
    active = [task.in_words(name, level) for name, low, level in levers if level > low]
    active = active if len(active) <= FEW_STRATA else [levels_in_words(task, advised)]
    found = [f"For {next_step(today)}: {'; '.join(active) or 'use none of the levers'}."]
    if options.same_as["present"] == "advised":
        found.append("Those are the present levels.")
    else:
        gap = float(table.net_cost["present"] - table.net_cost["advised"])
        found.append(
            f"Keeping the present levels would cost {money(task, abs(gap))} a head "
            f"{'more' if gap >= 0 else 'less'}, with health counted in."
        )
    chance = f"It is the best of the options below in {table.chance_best['advised']:.0%} of draws."
    if best != "advised":
        gap = float(table.net_cost["advised"] - table.net_cost[best])
        how = f"{money(task, gap)} a head less" if gap > 0 else "fewer breaches of a limit"
        chance += f' The option "{_TITLES[best]}" does better on average there, with {how}.'
    return [*found, chance]


def options_table(task: Task, options: Options) -> ReportTable:
    model, rows, every = task.model, [], list(loads(task))
    limits = sorted(every, key=lambda name: -options.table[f"load_{name}"].max())[:_MOST_LIMITS]
    for name, row in options.table.iterrows():
        first, own = options.same_as[name], options.table.net_cost["advised"]
        costs = row.net_cost, row.net_cost - own, row.intervention_cost
        cells = [*(money(task, float(x)) for x in costs), number(1000 * row.health_loss)]
        for each in limits:
            cells += [f"{row[f'load_{each}']:.0%}", f"{row[f'chance_over_{each}']:.0%}"]
        chance = f"{row.chance_best:.0%}" if first == name else f"same as {first}"
        rows.append([_TITLES[name], *cells, chance])
    header = ["option", "net cost (a head)", "against the advice", "spent on levers (a head)"]
    header.append(f"health lost ({model.health_unit} per 1,000)")
    header += [
        text for x in limits for text in (f"peak of {x} (of capacity)", "chance of passing it")
    ]
    clock = StepCalendar(task)
    note = (
        f"Each option holds for one step. Later steps follow a plan made for each of {DRAWS} draws "
        "of what is unknown today, with no further drift in transmission. Costs are means over the "
        f"{clock.words(clock.time(task.steps))} to the horizon."
    )
    if limits:
        note += f" Peaks are of the next {clock.words(clock.time(min(LOAD_STEPS, task.steps)))}."
    if len(every) > len(limits):
        note += f" These are the fullest {len(limits)} of {len(every)} capacities."
    return ReportTable("", [*header, "chance of being best"], rows, note=note)


def what_if_table(task: Task, options: Options) -> ReportTable:
    rows = [
        [name, _TITLES[best], money(task, saves) if best != "advised" else "-", "yes" * changes]
        for name, best, saves, changes in options.what_if.itertuples()
    ]
    header = ["if", "the best option is", "and saves (a head, against the advice)", "a change?"]
    note = f"Health is valued at {money(task, task.values['wtp'])} a {task.model.health_unit}."
    return ReportTable("", header, rows, (0, 1, 3), note)


def today_table(task: Task, estimate: pd.DataFrame) -> ReportTable:
    """All but the compartments, in words."""
    model = task.model
    words = {name: each.description for name, each in (model.parameters | model.reports).items()}
    words |= {"effective_r": "effective R", "reporting": "share of infections that is reported"}
    rest = estimate.drop(index=list(model.compartments))
    rest = rest[[name in words for name in rest.index]].rename(index=words)
    return estimate_table(rest, "")


def estimate_table(estimate: pd.DataFrame, title: str = "The whole estimate") -> ReportTable:
    rows = [[name, number(x, 3), between(ends, 3)] for name, x, *ends in estimate.itertuples()]
    return ReportTable(title, ["", "median", "95% interval"], rows)


def levels_table(task: Task, options: Options) -> ReportTable:
    rows = [
        [lever.description, *(f"{each[i]:.4g}" for each in options.levels.values()), lever.unit]
        for i, lever in enumerate(task.model.levers.values())
        if lever.name not in options.idle
    ]
    header = ["lever", *(_TITLES[name] for name in options.levels), "unit"]
    idle = "; ".join(task.model.levers[name].description for name in options.idle)
    note = idle and f"These change nothing in this step: {idle}."
    return ReportTable("The levels of each option", header, rows, (0, len(header) - 1), note)


def next_step(today: Today) -> str:
    clock, date = StepCalendar(today.task), today.record.date
    length = clock.words(clock.per_step).removeprefix("1 ")
    return f"the {length} from {date}" if date else f"the next {length}"


def as_text(
    warnings: Sequence[str], above: Sequence[str], table: pd.DataFrame, below: Sequence[str]
) -> str:
    shown = [] if table.empty else [table.to_string(float_format=_FIGURE)]
    return "\n".join([*(f"Warning: {text}" for text in warnings), *above, *shown, *below])


def as_html(
    warnings: Sequence[str], above: Sequence[str], table: pd.DataFrame, below: Sequence[str]
) -> str:
    first, last = (
        "".join(f"<p>{escape(text)}</p>" for text in texts)
        for texts in ([*(f"Warning: {text}" for text in warnings), *above], below)
    )
    return first + ("" if table.empty else table.to_html(float_format=_FIGURE)) + last
