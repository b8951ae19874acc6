"""Gathers the figures and tables, and fills in the template."""

import json
from pathlib import Path

from epi_envs.analysis.cache import Cache
from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.robustness import gains_by_world
from epi_envs.engine.problem.scenario import scenario_yaml
from epi_envs.envs.charts import mapped_charts
from epi_envs.policies import control
from epi_envs.policies.interpretable.guideline import MOST_PARTS, Guideline
from epi_envs.report import assumptions, exports, losers, simplicity, strata, tables, wording
from epi_envs.report.figures import png
from epi_envs.report.folder import write_folder
from epi_envs.report.frame import render
from epi_envs.report.opening import Gains, Opening
from epi_envs.report.plots import adoption, courses, economics, maps, shadow_prices, worlds

PAGE, RESULTS, SCENARIO = "report.html", "results.json", "scenario.yaml"
_FIGURES = (
    "trajectories", "compartments", "levers", "plane", "advantages", "frontier", "bands",
    "acceptability", "ranking", "shadow-prices", "simplicity", "behaviour", "tornado", "charts",
    "worlds", "maps",
)  # fmt: skip
# Every name that a report can use, so that a folder can be checked before the work is done.
FILES = (
    *(PAGE, RESULTS, SCENARIO),
    *(f"{name}.png" for name in _FIGURES),
    *(f"{name}.csv" for name in exports.NAMES),
    *(f"{kind}-{size + 1}.yaml" for kind in ("staged", "rule") for size in range(MOST_PARTS)),
    *("staged.yaml", "rule.yaml"),
)
# A sweep that ends further than this share from the optimum has found another, local one.
_NEAR = 0.01


def write_report(evaluation: Evaluation, folder: Path) -> Path:
    """Write the report into `folder`, and return the path of its page."""
    comparison, task = evaluation.comparison, evaluation.comparison.task
    thresholds = evaluation.attempt("R0", lambda: assumptions.thresholds(task.nominal))
    sweep = _sweep(evaluation)
    opening = Opening(evaluation)
    rungs, gains = opening.rungs, _gains(opening)
    longest = {rung.name: rung for rung in rungs}
    images = _images(opening, sweep, gains)
    files = {f"{name}.png": image for name, image in images.items()}
    files |= exports.csv_files(evaluation, sweep, rungs, gains)
    files |= {rung.file: rung.policy.text().encode() for rung in rungs}
    files |= {f"{rung.stem}.yaml": files[rung.file] for rung in longest.values()}
    files[RESULTS] = json.dumps(evaluation.as_json(), indent=1, allow_nan=False).encode()
    files[SCENARIO] = scenario_yaml(task.scenario.contents()).encode()

    lengths = {rung.file for rung in rungs}
    described = [[name, wording.about(comparison, name)] for name in evaluation.standings]
    page = render(
        "report.html.jinja",
        task,
        images,
        files.keys() - lengths,
        comparison=comparison,
        evaluation=evaluation,
        tables=tables,
        wording=wording,
        assumptions=assumptions,
        described=tables.ReportTable("What each policy does", [], described, (0, 1)),
        spelt_out=_spelt_out(comparison),
        thresholds=thresholds,
        rungs=rungs,
        enough=simplicity.ENOUGH,
        longest=longest,
        opening=opening,
        gains=gains,
        agent=adoption.best_agent(comparison),
        sweep=sweep,
        peaks=list(strata.peak_tables(evaluation)),
        losers=losers.Losers.of(comparison, comparison.played.get(opening.best or "")),
        about_selfish=losers.about_selfish(comparison),
        mapped_charts=mapped_charts(task),
        mapped=len(task.levers) > courses.MOST_LEVERS,
        grouped=len(task.model.compartments) > courses.MOST_COMPARTMENTS,
        hidden=len(comparison.entries) - len(courses.featured(comparison)),
    )
    write_folder(folder, files | {PAGE: page}, stale=FILES)
    return folder / PAGE


def _spelt_out(comparison: Comparison) -> list[tables.ReportTable]:
    """The plans and tables that came from the scenario or the user."""
    return [
        tables.guideline_table(entry.policy, name)
        for name, entry in comparison.entries.items()
        if entry.kind in ("scenario", "given") and isinstance(entry.policy, Guideline)
    ]


def _sweep(evaluation: Evaluation) -> control.Sweep | None:
    """The sweep, if it arrives at the optimum, since only then are its prices the optimum's."""
    comparison, plan = evaluation.comparison, evaluation.comparison.plan
    if plan is None:
        return None
    sweep = evaluation.attempt(
        "Shadow prices", lambda: control.sweep(comparison.task.assumed.nominal)
    )
    if sweep and sweep.objective > plan.objective + _NEAR * abs(plan.objective):
        comparison.notes.append(
            "The report has no shadow prices: Pontryagin's sweep stopped at a plan that is "
            f"{wording.number(sweep.objective - plan.objective, 3)} worse than the optimum."
        )
        return None
    return sweep


def _gains(opening: Opening) -> Gains | None:
    """On a robust form, of the recommended policy and of all others but the yardsticks."""
    comparison, evaluation = opening.comparison, opening.evaluation
    if not comparison.task.robust or comparison.reference is None:
        return None
    policies = {opening.label: opening.policy} if opening.name else {}
    policies |= {
        name: entry.policy
        for name in evaluation.standings
        if name in comparison.usable and name != "best-fixed"
        if (entry := comparison.entries[name]).policy not in policies.values()
    }
    settings = opening.episodes_a_world, comparison.seed
    cache = Cache(comparison.cache_folder)
    return evaluation.attempt(
        "The gains by world",
        lambda: gains_by_world(comparison.task, policies, *settings, cache=cache),
    )


def _images(opening: Opening, sweep: control.Sweep | None, gains: Gains | None) -> dict[str, bytes]:
    evaluation, comparison, rungs = opening.evaluation, opening.comparison, opening.rungs
    agent = adoption.best_agent(comparison)
    short = opening.rung or simplicity.nearest(rungs)
    foremost = [opening.best, short.name if short else None, agent]
    figures = {
        "charts": courses.charts(comparison, foremost),
        "maps": maps.maps(
            comparison, [opening.best, "national", "selfish", *foremost, "plan", "best-fixed"]
        ),
        "simplicity": adoption.gains(comparison, rungs),
        "trajectories": courses.trajectories(comparison),
        "compartments": courses.compartments(comparison),
        "levers": courses.levers(comparison),
        "plane": economics.plane(evaluation),
    }
    if gains:
        figures["worlds"] = worlds.gains_by_world(gains)
    if agent:
        figures["behaviour"] = evaluation.attempt(
            f"The chart of what {agent} does", lambda: adoption.behaviour(comparison, agent)
        )
    if comparison.episodes > 1:
        figures["advantages"] = economics.advantages(evaluation)
    if evaluation.frontier:
        figures["frontier"] = economics.frontier(evaluation)
    if found := evaluation.sensitivity:
        figures["bands"] = economics.bands(evaluation, found)
        figures["acceptability"] = economics.acceptability(evaluation, found)
        if any(each.variance_share for each in evaluation.influences):
            figures["ranking"] = economics.ranking(evaluation, found)
            figures["tornado"] = economics.tornado(evaluation, found)
    if sweep:
        figures["shadow-prices"] = shadow_prices(comparison.task, sweep)
    return {name: png(figure) for name, figure in figures.items() if figure}
