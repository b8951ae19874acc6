"""Advice in words and tables, and as a page to print."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from epi_envs.engine.problem.scenario import scenario_yaml
from epi_envs.engine.problem.task import Task
from epi_envs.estimation.options import DRAWS, LOAD_STEPS, Options, loads
from epi_envs.estimation.record import NO_LEVELS, Record
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.report import assumptions
from epi_envs.report.figures import png
from epi_envs.report.folder import write_folder
from epi_envs.report.frame import render
from epi_envs.report.tables import ReportTable, csv_bytes
from epi_envs.report.wording import money
from epi_envs.text.formatting import between, number

PAGE, SCENARIO = "advice.html", "today.yaml"
FILES = (
    PAGE, SCENARIO, "estimate.csv", "options.csv",
    *(f"{kind}.{suffix}" for kind in ("forecast", "projection") for suffix in ("csv", "png")),
)  # fmt: skip
NOTICE = "This is a research tool, not policy advice: the results hold in a simple model."
_TITLES = {
    "advised": "as advised",
    "present": "keep the present levels",
    "nothing": "do nothing",
    "more": "one level more",
    "less": "one level less",
}
_FEW_STEPS = 8


@dataclass(frozen=True)
class Contents:
    """`charts` has a forecast and perhaps a projection, each as its table and its figure."""

    task: Task
    record: Record
    estimate: pd.DataFrame
    options: Options | None
    policy: str
    charts: list[tuple[pd.DataFrame, Figure]]
    skill: list[str]
    notes: list[str]


def write_page(contents: Contents, folder: Path) -> Path:
    task, record, options = contents.task, contents.record, contents.options
    images = {table.attrs["kind"]: png(figure) for table, figure in contents.charts}
    files = result_files(task, contents.estimate, [x for x, _ in contents.charts], images)
    if options:
        files["options.csv"] = _csv(options.table.reset_index())
    page = render(
        "advice.html.jinja", task, images, files, contents=contents, assumptions=assumptions,
        answer=answer(task, record, options), today=today_table(task, contents.estimate),
        options=options and options_table(task, options), period=_next_step(task, record),
        levels=options and _levels_table(task, options), last=record.when(len(record.counts) - 1),
        what_if=options and what_if_table(task, options), state=estimate_table(contents.estimate),
    )  # fmt: skip
    write_folder(folder, files | {PAGE: page}, stale=FILES)
    return folder / PAGE


def result_files(
    task: Task,
    estimate: pd.DataFrame,
    forecasts: list[pd.DataFrame],
    images: dict[str, bytes],
) -> dict[str, bytes]:
    """What both commands write."""
    files = {f"{table.attrs['kind']}.csv": _csv(table) for table in forecasts}
    files |= {f"{kind}.png": image for kind, image in images.items()}
    files["estimate.csv"] = _csv(estimate.rename_axis("quantity").reset_index())
    return files | {SCENARIO: scenario_yaml(task.scenario.contents()).encode()}


def cautions(task: Task, record: Record) -> list[str]:
    """What a reader of advice must know of how the question was put."""
    found = [] if record.known_levels else [NO_LEVELS]
    if task.steps < _FEW_STEPS:
        found.append(f"The scenario ends in {task.steps} step(s), and advice looks no further.")
    if task.budget is not None or task.max_changes is not None:
        found.append("The budget and any cap on changes count from today.")
    return found


def answer(task: Task, record: Record, options: Options | None) -> list[str]:
    if options is None:
        return ["Nothing is recommended, since the model cannot follow the data."]
    table, advised, best = options.table, options.levels["advised"], options.best
    levers = zip(task.model.levers, task.levers, advised, strict=True)
    active = [task.in_words(name, level) for name, lever, level in levers if level > lever.low]
    found = [f"For {_next_step(task, record)}: {'; '.join(active) or 'use none of the levers'}."]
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
    model, rows, limits = task.model, [], list(loads(task))[:3]
    for name, row in options.table.iterrows():
        first, own = options.same_as[name], options.table.net_cost["advised"]
        costs = row.net_cost, row.net_cost - own, row.intervention_cost
        cells = [*(money(task, float(x)) for x in costs), number(1000 * row.health_loss)]
        for each in limits:
            cells += [f"{row[f'load_{each}']:.0%}", f"{row[f'chance_over_{each}']:.0%}"]
        chance = f"{row.chance_best:.0%}" if first == name else f'same as "{_TITLES[first]}"'
        rows.append([_TITLES[name], *cells, chance])
    header = ["option", "net cost (a head)", "against the advice", "spent on levers (a head)"]
    header.append(f"health lost ({model.health_unit} per 1,000)")
    header += [
        text for x in limits for text in (f"peak of {x} (of capacity)", "chance of passing it")
    ]
    clock = StepCalendar(task)
    note = (
        f"Each option holds for one step. Later steps follow a plan made for each of {DRAWS} draws "
        f"of what is unknown today. Costs are means over the {clock.words(clock.time(task.steps))} "
        "to the horizon."
    )
    if limits:
        note += f" Peaks are of the next {clock.words(clock.time(min(LOAD_STEPS, task.steps)))}."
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


def _levels_table(task: Task, options: Options) -> ReportTable:
    rows = [
        [lever.description, *(f"{each[i]:.4g}" for each in options.levels.values()), lever.unit]
        for i, lever in enumerate(task.model.levers.values())
    ]
    header = ["lever", *(_TITLES[name] for name in options.levels), "unit"]
    return ReportTable("The levels of each option", header, rows, (0, len(header) - 1))


def _next_step(task: Task, record: Record) -> str:
    clock = StepCalendar(task)
    length = clock.words(clock.per_step).removeprefix("1 ")
    return f"the {length} from {record.date}" if record.date else f"the next {length}"


def _csv(table: pd.DataFrame) -> bytes:
    dates = {
        name: table[name].dt.strftime("%F").fillna("") for name in table.select_dtypes("datetime")
    }
    return csv_bytes(list(table.columns), table.assign(**dates).to_numpy(object).tolist())
