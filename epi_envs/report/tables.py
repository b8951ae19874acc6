"""Tables for people, in the terminal and in the report, and CSV for their spreadsheets."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.standings import Standing, ranked
from epi_envs.engine.problem.task import Task
from epi_envs.report.wording import amount, between, percent

_OUTSIDE = "* sets levels that no actions of this environment could."
_FORMULA_MARKS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
    """Cells are plain text. The columns in `left` hold words, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)
    note: str = ""


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """With a byte-order mark, for Excel, and with no text that a spreadsheet would run."""

    def inert(cell: object) -> object:
        runs = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_MARKS)
        return f"'{cell}" if runs else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in (header, *rows))
    return text.getvalue().encode("utf-8-sig")


def measure(task: Task) -> str:
    return "return" if task.equations.own_reward else f"net cost ({task.model.currency} a head)"


def policy_table(evaluation: Evaluation) -> Table:
    task = evaluation.comparison.task
    columns: dict[str, Callable[[Standing], str]] = {measure(task): lambda s: amount(s.value, 6)}
    if task.uncertain:
        columns["95% interval"] = lambda s: between(s.value_interval)
    columns |= {"score": lambda s: _share(s.score), "gain": lambda s: _share(s.gain)}
    if task.uncertain:
        columns["worst 10%"] = lambda s: amount(s.worst_tenth)
        columns["ms a decision"] = lambda s: amount(1000 * s.seconds_per_decision, 2)
    if task.equations.own_reward:
        columns[f"net cost ({task.model.currency} a head)"] = lambda s: amount(s.net_cost, 6)
    if not task.uncertain or task.budget is not None:
        columns[f"spent ({task.model.currency} a head)"] = lambda s: amount(s.intervention_cost)
    if not task.uncertain:
        columns["infections"] = lambda s: f"{s.infections:,.0f}"
    outside = not all(each.in_action_space for each in evaluation.standings.values())
    return _by_policy(evaluation, "Policies, best first", columns, _OUTSIDE * outside, marked=True)


def paired_table(evaluation: Evaluation) -> Table | None:
    comparison = evaluation.comparison
    if comparison.episodes < 2:
        return None

    def against(other: str) -> Callable[[Standing], str]:
        return lambda s: (
            f"{amount(s.advantage[other].mean, 3)} ({between(s.advantage[other].interval, 3)})"
            if s is not evaluation.standings[other]
            else "-"
        )

    columns = {f"over {n}": against(n) for n in ("best-fixed", "plan") if n in comparison.entries}
    what = "more" if comparison.task.equations.own_reward else "less"
    title = f"Advantage on the same episodes: {what} {measure(comparison.task)}, with 95% intervals"
    return _by_policy(evaluation, title, columns)


def economic_table(evaluation: Evaluation) -> Table:
    model, table = evaluation.comparison.task.model, evaluation.standings
    unit, health = model.currency, model.health_unit
    header = ["policy", f"cost ({unit} a head)", f"health gained ({health} a head)", "status"]
    header += [f"ICER ({unit}/{health})", f"net monetary benefit ({unit} a head)"]
    rows = [
        [
            *(r.strategy, amount(r.cost), amount(r.effect), r.status.replace("-", " ")),
            *(amount(r.icer), amount(table[r.strategy].net_monetary_benefit)),
        ]
        for r in ranked(evaluation.comparison)
    ]
    note = (
        "Cost is that of the levers and of illness. Health gained and net monetary benefit are "
        "against doing nothing, and each ICER is against the frontier policy before it."
    )
    return Table("Cost-effectiveness, cheapest first", header, rows, (0, 3), note)


def outcome_table(evaluation: Evaluation) -> Table:
    columns: dict[str, Callable[[Standing], str]] = {
        "infections averted": lambda s: f"{round(s.infections_averted):,}",
        "infection-averted ratio": lambda s: amount(s.infection_averted_ratio, 3),
        "infected at the end": lambda s: f"{amount(100 * s.final_prevalence, 3)}%",
        "susceptible at the end": lambda s: percent(s.final_susceptible_share),
    }
    note = (
        "The ratio is infections averted for each person who recovers. A policy that ends with "
        "many still susceptible may only have put infections off."
    )
    if name := evaluation.comparison.task.model.signal:
        columns[f"{name} at the end"] = lambda s: amount(s.final_signal, 3)
        note += f" {name} is taken with the levers where the policy left them."
    return _by_policy(evaluation, "Infections, and where the epidemic is left", columns, note)


def sensitivity_tables(evaluation: Evaluation) -> list[Table]:
    found, task = evaluation.sensitivity, evaluation.comparison.task
    if found is None:
        return []
    unit, chances = f"{task.model.currency} a head", found.acceptability()
    low, high = np.percentile(found.net_cost, [5, 95], axis=1)
    means = found.net_cost.mean(axis=1)
    policies = [
        [found.names[i], amount(means[i], 5), between((low[i], high[i])), percent(chances[i])]
        for i in np.argsort(means, kind="stable")
    ]
    parameters = [
        [
            *(each.parameter, task.model.parameters[each.parameter].description),
            *(percent(each.variance_share), f"{each.correlation:+.2f}", amount(each.evppi, 3)),
        ]
        for each in evaluation.influences
    ]
    return [
        Table(
            f"Policies over {found.draws:,} draws",
            ["policy", f"mean net cost ({unit})", "5th to 95th percentile", "chance of being best"],
            policies,
            note="Policies that tie in a draw share it.",
        ),
        Table(
            f"What the net benefit of {found.best} depends on",
            ["parameter", "meaning", "variance explained", "rank correlation", f"EVPPI ({unit})"],
            parameters,
            (0, 1),
            "The benefit is over doing nothing, or over the next best policy where doing nothing "
            "is best. EVPPI is the value of learning one parameter before choosing a policy.",
        ),
    ]


def frontier_table(evaluation: Evaluation) -> Table | None:
    if not evaluation.frontier:
        return None
    model = evaluation.comparison.task.model
    unit, health = model.currency, model.health_unit
    header = [f"wtp ({unit}/{health})", f"cost ({unit} a head)", f"spent ({unit} a head)"]
    rows = [
        [amount(x) for x in (p.wtp, p.cost, p.intervention_cost, p.health_gain)]
        for p in evaluation.frontier
    ]
    title = "The best plan found at each willingness to pay"
    return Table(title, [*header, f"health gained ({health} a head)"], rows, ())


def _by_policy(
    evaluation: Evaluation,
    title: str,
    columns: dict[str, Callable[[Standing], str]],
    note: str = "",
    marked: bool = False,
) -> Table:
    rows = [
        [name + " *" * (marked and not s.in_action_space), *(cell(s) for cell in columns.values())]
        for name, s in evaluation.standings.items()
    ]
    return Table(title, ["policy", *columns], rows, note=note)


def _share(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0.0:,.3f}"
