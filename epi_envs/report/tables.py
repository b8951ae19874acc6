"""Tables for people, in the terminal and in the report, and CSV for their spreadsheets."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.metrics import Standing, ranked, value_sign
from epi_envs.analysis.sensitivity import Sensitivity
from epi_envs.engine.problem.task import Task
from epi_envs.policies.interpretable import Guideline
from epi_envs.policies.intervals import Interval
from epi_envs.policies.rollout import best_first
from epi_envs.report.simplicity import Rung
from epi_envs.report.wording import capital, caveats, known_as
from epi_envs.text.formatting import between, number, percent, share

_OUTSIDE = "* sets levels that no actions of this environment could."
_PRIVILEGED = "^ Privileged: it knows more than it observes, so nobody could follow it."
_OVER = "! breaks a limit, and so is never called best. The excess is the highest at any time."
_FORMULA_MARKS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class ReportTable:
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


def policy_table(evaluation: Evaluation) -> ReportTable:
    task, every = evaluation.comparison.task, evaluation.standings.values()
    columns: dict[str, Callable[[Standing], str]] = {measure(task): lambda s: number(s.value, 6)}
    if task.uncertain:
        columns["95% interval"] = lambda s: between(s.value_interval)
    columns |= {"score": lambda s: share(s.score), "gain": lambda s: share(s.gain)}
    if task.uncertain:
        columns["gain (95% interval)"] = lambda s: _shares(s.gain_interval)
        columns["worst 10%"] = lambda s: number(s.worst_tenth)
        columns["ms a decision"] = lambda s: number(1000 * s.seconds_per_decision, 2)
    if task.equations.own_reward:
        columns[f"net cost ({task.model.currency} a head)"] = lambda s: number(s.net_cost, 6)
    if not task.uncertain or task.budget is not None:
        columns[f"spent ({task.model.currency} a head)"] = lambda s: number(s.intervention_cost)
    if not task.uncertain:
        columns["infections"] = lambda s: f"{s.infections:,.0f}"
    for name, limit in task.model.limits.items():
        group = limit.group or name
        columns[f"excess ({group})"] = partial(_excess, task, group)
    if task.model.limits and task.uncertain:
        columns["episodes over a limit"] = lambda s: f"{s.episodes_over_limit:,}"
    notes = [_OUTSIDE] * (not all(each.in_action_space for each in every))
    notes += [_PRIVILEGED] * any(_is_unfair(evaluation, name) for name in evaluation.standings)
    notes += [_OVER] * (not all(each.keeps_limits for each in every))
    return _by_policy(evaluation, "Policies, best first", columns, " ".join(notes), marked=True)


def guideline_table(policy: Guideline, title: str = "") -> ReportTable:
    rows = [[capital(when), capital(what)] for when, what in policy.lines()]
    return ReportTable(title, ["when", "what to do"], rows, (0, 1), caveats(policy))


def ladder_table(task: Task, rungs: list[Rung]) -> ReportTable:
    def row(rung: Rung) -> list[str]:
        name = f"{rung.name}, {rung.policy.length}" + " !" * (not rung.keeps_limits)
        figures = [number(value_sign(task) * rung.objective, 6), share(rung.gain)]
        figures += [_shares(rung.gain_interval), percent(rung.share_of_best)] * task.uncertain
        return [name, *figures, rung.file]

    header = ["policy", measure(task), "gain"]
    header += ["gain (95% interval)", "share of the best policy's gain"] * task.uncertain
    rows = [row(rung) for rung in sorted(rungs, key=lambda rung: rung.policy.part != "stage")]
    note = (
        "A length that is missing did little or no better than a shorter one. To try a change, "
        "edit a copy of the file and give it to evaluate with --policy. "
    )
    note += _OVER * (not all(rung.keeps_limits for rung in rungs))
    return ReportTable("The best of each length", [*header, "file"], rows, (0, len(header)), note)


def paired_table(evaluation: Evaluation) -> ReportTable | None:
    comparison = evaluation.comparison
    if comparison.episodes < 2:
        return None

    def against(other: str) -> Callable[[Standing], str]:
        return lambda s: (
            f"{number(s.advantage[other].mean, 3)} ({between(s.advantage[other].interval, 3)})"
            if s is not evaluation.standings[other]
            else "-"
        )

    columns = {f"over {n}": against(n) for n in ("best-fixed", "plan") if n in comparison.entries}
    what = "more" if comparison.task.equations.own_reward else "less"
    title = f"Advantage on the same episodes: {what} {measure(comparison.task)}, with 95% intervals"
    return _by_policy(evaluation, title, columns)


def economic_table(evaluation: Evaluation) -> ReportTable:
    model, table = evaluation.comparison.task.model, evaluation.standings
    unit, health = model.currency, model.health_unit
    header = ["policy", f"cost ({unit} a head)", f"health gained ({health} a head)", "status"]
    header += [f"ICER ({unit}/{health})", f"net monetary benefit ({unit} a head)"]
    rows = [
        [
            *(r.strategy, number(r.cost), number(r.effect), r.status.replace("-", " ")),
            *(number(r.icer), number(table[r.strategy].net_monetary_benefit)),
        ]
        for r in ranked(evaluation.comparison)
    ]
    note = (
        "Cost is that of the levers and of illness. Health gained and net monetary benefit are "
        "against doing nothing, and each ICER is against the frontier policy before it."
    )
    return ReportTable("Cost-effectiveness, cheapest first", header, rows, (0, 3), note)


def outcome_table(evaluation: Evaluation) -> ReportTable:
    columns: dict[str, Callable[[Standing], str]] = {
        "infections averted": lambda s: f"{round(s.infections_averted):,}",
        "infection-averted ratio": lambda s: number(s.infection_averted_ratio, 3),
        "infected at the end": lambda s: f"{number(100 * s.final_prevalence, 3)}%",
        "susceptible at the end": lambda s: percent(s.final_susceptible_share),
    }
    note = (
        "The ratio is infections averted for each person who recovers. A policy that ends with "
        "many still susceptible may only have put infections off."
    )
    if name := evaluation.comparison.task.model.signal:
        columns[f"{name} at the end"] = lambda s: number(s.final_signal, 3)
        note += f" {name} is taken with the levers where the policy left them."
    return _by_policy(evaluation, "Infections, and where the epidemic is left", columns, note)


def draws_table(task: Task, found: Sensitivity) -> ReportTable:
    low, high = np.percentile(found.net_cost, [5, 95], axis=1)
    means, chances = found.net_cost.mean(axis=1), found.acceptability()
    limited = bool(task.model.limits)
    rows = [
        [found.names[i], number(means[i], 5), between((low[i], high[i])), percent(chances[i])]
        + [percent(found.over_limits[i])] * limited
        for i in best_first(found.over_limits, means)
    ]
    header = ["policy", f"mean net cost ({task.model.currency} a head)", "5th to 95th percentile"]
    header += ["chance of being best", *["draws over a limit"] * limited]
    note = (
        "A policy that is never far behind can have the lowest mean, and yet seldom be the best "
        "in a single draw. Policies that tie in a draw share it."
    )
    note += " A lopsided range moves these means away from the results above." * bool(task.ranges)
    note += " In each draw, those that keep the limits best go before all others." * limited
    return ReportTable(f"Policies over {found.draws:,} draws", header, rows, note=note)


def parameter_table(evaluation: Evaluation, found: Sensitivity) -> ReportTable:
    task, influences = evaluation.comparison.task, {x.parameter: x for x in evaluation.influences}
    unit, rows = f"{task.model.currency} a head", []
    for swing in found.tornado:
        alone, best = influences.get(swing.parameter), (swing.best_at_low, swing.best_at_high)
        rows.append(
            [
                *(swing.parameter, task.model.parameters[swing.parameter].description),
                between((swing.low, swing.high), 3),
                between((swing.benefit_at_low, swing.benefit_at_high)),
                ", then ".join(dict.fromkeys(best)),
                percent(alone.variance_share if alone else None),
                number(alone.evppi if alone else None, 3),
            ]
        )
    header = ["parameter", "meaning", "low to high", f"net benefit there ({unit})"]
    header += ["best policy there", "variance explained", f"EVPPI ({unit})"]
    title = f"What the net benefit of {found.best} over {known_as(found.rival)} depends on"
    note = (
        "From low to high, one parameter moves alone. Variance and EVPPI come from the draws, in "
        "which all move together. EVPPI is what it is worth to learn that one before choosing. "
        "Chance inflates the small ones: give more --draws to tell them apart."
    )
    return ReportTable(title, header, rows, (0, 1, 4), note)


def frontier_table(evaluation: Evaluation) -> ReportTable | None:
    if not evaluation.frontier:
        return None
    model = evaluation.comparison.task.model
    unit, health = model.currency, model.health_unit
    header = [f"wtp ({unit}/{health})", f"cost ({unit} a head)", f"spent ({unit} a head)"]
    rows = [
        [number(x) for x in (p.wtp, p.cost, p.intervention_cost, p.health_gain)]
        for p in evaluation.frontier
    ]
    title = "The best plan found at each willingness to pay"
    return ReportTable(title, [*header, f"health gained ({health} a head)"], rows, ())


def _is_unfair(evaluation: Evaluation, name: str) -> bool:
    return evaluation.standings[name].privileged and name != evaluation.comparison.reference


def _by_policy(
    evaluation: Evaluation,
    title: str,
    columns: dict[str, Callable[[Standing], str]],
    note: str = "",
    marked: bool = False,
) -> ReportTable:
    def marks(name: str, standing: Standing) -> str:
        kinds = " *" * (not standing.in_action_space) + " ^" * _is_unfair(evaluation, name)
        return kinds * marked + " !" * (not standing.keeps_limits)

    ordered = sorted(evaluation.standings.items(), key=lambda pair: not pair[1].keeps_limits)
    rows = [[name + marks(name, s), *(cell(s) for cell in columns.values())] for name, s in ordered]
    return ReportTable(title, ["policy", *columns], rows, note=note)


def _excess(task: Task, group: str, standing: Standing) -> str:
    limits = task.model.limits
    return number(max(x for n, x in standing.excess.items() if (limits[n].group or n) == group), 3)


def _shares(interval: Interval | None) -> str:
    return " to ".join(map(share, interval)) if interval else "-"
