"""Builds the tables and pictures of the README and docs/benchmark.md from data/benchmark.

python benchmarks/publish.py
"""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import forecast_tables
import numpy as np
from results import ALGORITHMS, FORMS, MODELS, Results, by_policy, curve, of_form, results

from epi_envs.analysis import protocol
from epi_envs.analysis.bootstrap import interquartile_mean, with_interval
from epi_envs.envs.registry import make_task
from epi_envs.files import write_text
from epi_envs.papers.markdown import filled, table
from epi_envs.policies.agent import load_agent
from epi_envs.policies.control import optimal_plan
from epi_envs.policies.intervals import mean_interval, ratio_interval, worst_tenth
from epi_envs.policies.scores import reference_among
from epi_envs.report.figures import new_figure, save
from epi_envs.report.plots import policy_figure
from epi_envs.text.formatting import between, number, share

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmark.md")
PAGES += (forecast_tables.PAGE, ROOT / "docs" / "calibration.md")
COLOURS = dict(zip(ALGORITHMS, ("#0072b2", "#d55e00", "#009e73"), strict=True))
AGENTS = [name.upper() for name in ALGORITHMS]
ROBUST = {
    "plan": "Blind plan",
    "ppo-uncertain": "PPO, uncertain form",
    "apg-uncertain": "APG, uncertain form",
    "rule": "Rule",
    "mpc": "MPC",
    "ppo": "PPO",
    "apg": "APG",
}
LEAD = "{:+.3f}".format
SUMMARY = ["Mean gain (95%)", "Worst gain (95%)", "Excess cost (95%)"]


def estimate(figure: np.ndarray, show: Callable[[float], str] = share) -> str:
    value, (low, high) = with_interval(figure)
    return f"{show(value)} ({show(low)} to {show(high)})"


def with_best_in_bold(each: Results, names: list[str]) -> list[str]:
    gains = [each.gain(name) for name in names]
    best = share(max((gain for gain in gains if gain is not None), default=np.inf))
    return [f"`{each.env}`", *(f"**{c}**" if c == best else c for c in map(share, gains))]


def on_track(track: str) -> list[Results]:
    """Those whose yardsticks are stored."""
    every = (results(env, track) for env in protocol.environments(track))
    return [each for each in every if reference_among(each.policies)]


def used(each: Results, name: str) -> str:
    steps, truth, equations = protocol.provenance_of_row(
        each.policies[name], "clairvoyant" in each.policies
    )
    parts = [f"{(steps or 0) / 1e6:.1f}M steps"] * bool(steps) + ["truth"] * truth
    return ", ".join(parts + ["equations"] * equations)


def robust_headline() -> str:
    rows = []
    for each in on_track("robust"):
        rows.append(with_best_in_bold(each, list(ROBUST)))
        for column, name in enumerate(ROBUST, start=1):
            if (worst := each.gain(name, "worst_gain")) is not None:
                rows[-1][column] += f" ({worst:.2f})"
    return table(["Environment", *ROBUST.values()], rows)


def _ranked(each: Results) -> list[str]:
    names = [name for name in each.policies if name not in ("none", "clairvoyant")]
    return sorted(names, key=lambda name: -each.gain(name))


def _by_task(track: str, header: list[str], cells: Callable[[Results, str], list[str]]) -> str:
    rows = [
        [f"**`{each.env}`**" * (i == 0), name, *cells(each, name)]
        for each in on_track(track)
        for i, name in enumerate(_ranked(each))
    ]
    return table(["Environment", "Policy", *header], rows)


def _robust_cells(each: Results, name: str, prefix: str) -> list[str]:
    cells = [estimate(each.median(name, prefix + x)) for x in ("gain", "worst_gain")]
    return [*cells, estimate(each.median(name, f"{prefix}excess_cost"), partial(number, digits=3))]


def robust() -> str:
    return _by_task(
        "robust",
        [*SUMMARY, "Mean gain of each seed", "Used"],
        lambda each, name: [
            *_robust_cells(each, name, ""),
            _each_seed(each, name),
            used(each, name),
        ],
    )


def unseen() -> str:
    return _by_task("robust", SUMMARY, partial(_robust_cells, prefix="unseen_"))


def by_world(*groups: str) -> str:
    names = [name for group in groups for name in protocol.settings()["robust"]["worlds"][group]]
    rows = [
        [
            f"**`{each.env}`**" * (i == 0),
            name,
            *(f"{each.gain(name, f'gain_in_{x}'):.2f}" for x in names),
        ]
        for each in on_track("robust")
        for i, name in enumerate(name for name in _ranked(each) if name in ROBUST)
    ]
    return table(["Environment", "Policy", *names], rows)


def limited() -> str:
    return _by_task(
        "limited",
        ["Gain (95%)", "Gain of each seed", "Used"],
        lambda each, name: [
            estimate(interquartile_mean(each.figures(name)["gain"])),
            _each_seed(each, name),
            used(each, name),
        ],
    )


def limited_overall() -> str:
    tasks = on_track("limited")
    names = sorted({name for each in tasks for name in each.runs})
    return table(["Policy", "Gain (95%)"], [[name, _pooled(tasks, name)] for name in names])


def covasim() -> str:
    played, rows = by_policy("covasim", "covid-ages-uncertain"), []
    for name in sorted(played, key=lambda name: np.mean(played[name]["net_costs"])):
        costs = np.array(played[name]["net_costs"])
        cells = [name, f"{number(costs.mean(), 5)} ({between(mean_interval(costs), 5)})", ""]
        if name != "plan" and "plan" in played:
            blind = np.array(played["plan"]["net_costs"])
            low, high = ratio_interval(blind - costs, blind)
            cells[-1] = f"{1 - costs.mean() / blind.mean():.1%} ({low:.1%} to {high:.1%})"
        rows.append([*cells, number(1e5 * np.mean(played[name]["dead"]), 3)])
    header = ["Policy", "Net cost (95%)", "Cheaper than `plan` by (95%)", "Deaths per 100,000"]
    return table(header, rows)


def _pooled(tasks: list[Results], name: str) -> str:
    gains = [each.figures(name)["gain"] for each in tasks if name in each.runs]
    return estimate(interquartile_mean(np.hstack(gains))) if gains else "-"


def _each_seed(each: Results, name: str) -> str:
    return ", ".join(map(share, each.figures(name)["gain"][0])) * (name in each.runs)


def headline() -> str:
    names = ["threshold", "staged", "rule", "plan", "mpc", *ALGORITHMS]
    header = ["Environment", "Threshold", "Staged", "Rule", "Blind plan", "MPC", *AGENTS]
    return table(header, [with_best_in_bold(t, names) for t in of_form("discrete", "uncertain")])


def overall() -> str:
    rows = [[form, *(_pooled(of_form(form), name) for name in ALGORITHMS)] for form in FORMS]
    return table(["Form", *AGENTS], rows)


def policies(tasks: list[Results]) -> str:
    """Every baseline and agent of each task, in one table."""
    uncertain, rows = "clairvoyant" in tasks[0].policies, []
    for each in tasks:
        ranked = sorted(each.policies.items(), key=lambda entry: np.mean(entry[1]["net_costs"]))
        for i, (name, record) in enumerate(ranked):
            costs = np.array(record["net_costs"])
            kept = name in each.runs and "seed" not in record
            row = [f"**`{each.env}`**" * (i == 0), name + " †" * kept, number(costs.mean(), 5)]
            row += [number(worst_tenth(costs), 5)] * uncertain
            row += [share(each.share(record, baseline)) for baseline in ("none", "best-fixed")]
            row += _seeds(each, name) if name in each.runs else ["", "", ""]
            rows.append([*row, used(each, name)])
    header = ["Environment", "Policy", "Net cost", *(["Worst 10%"] * uncertain), "Score", "Gain"]
    return table([*header, "Gain of each seed", "Median (95%)", "Training, s", "Used"], rows)


def _seeds(each: Results, name: str) -> list[str]:
    seconds = [run["cpu_seconds"] for run in each.runs[name]]
    return [
        _each_seed(each, name),
        estimate(each.median(name)),
        f"{min(seconds):.0f}-{max(seconds):.0f}",
    ]


def paired(tasks: list[Results]) -> str:
    rows, names = [], [name for name in ALGORITHMS if name in tasks[0].runs]
    for each in tasks:
        leads = (each.median(name) - each.median("mpc") for name in names)
        cells = (estimate(lead, LEAD) for lead in leads)
        rows.append([f"`{each.env}`", estimate(each.median("mpc")), *cells])
    return table(["Environment", "MPC's gain", *(f"{n.upper()} less MPC" for n in names)], rows)


def regions_headline() -> str:
    names = ["national", "selfish", "threshold", "rule", "plan", "mpc", "ppo", "apg"]
    header = ["National", "Selfish", "Threshold", "Rule", "Blind plan", "MPC", "PPO", "APG"]
    rows = [with_best_in_bold(each, names) for each in on_track("regions")]
    return table(["Environment", *header], rows)


def regions_paired() -> str:
    each, others = results("covid-regions-uncertain", "regions"), ("plan", "threshold", "mpc")
    rows = [
        [name.upper(), *(estimate(each.median(name) - each.median(x), LEAD) for x in others)]
        for name in each.runs
    ]
    return table(["Agent", "Less the blind plan", "Less the threshold", "Less MPC"], rows)


def flat() -> str:
    """Each flat run, under the shared run of the same seed."""
    rows = []
    for each in on_track("regions"):
        for name, alone in by_policy("regions/flat", each.env).items():
            shared = next(run for run in each.runs[name] if run["seed"] == alone["seed"])
            for network, run in {"shared": shared, "flat": alone}.items():
                steps = np.array(run["curve"]["steps"])
                halfway = [f"{x / 1e6:.2f}M" for x in steps[curve(run) >= 0.5]] or ["never"]
                spent = [f"{steps[-1] / 1e6:.1f}M", f"{run['cpu_seconds']:.0f}"]
                gain = share(each.share(run))
                rows.append([f"`{each.env}`", name, network, *spent, halfway[0], gain])
    header = ["Environment", "Agent", "Network", "Steps", "Training, s", "Steps to a gain of 0.5"]
    return table([*header, "Gain"], rows)


def times() -> str:
    rows = []
    for each in of_form("uncertain"):
        timed = [by_policy("times", each.env)[name] for name in ("mpc", *ALGORITHMS)]
        cells = (
            " / ".join(number(1e6 * t[size], 2) for size in ("single", "batch")) for t in timed
        )
        rows.append([f"`{each.env}`", *cells])
    return table(["Environment", "MPC", *AGENTS], rows)


def lengths() -> str:
    rows = []
    for (env, name), found in groupby(
        protocol.read_records("lengths"), itemgetter("env", "policy")
    ):
        gains = (f"{each['size']}: {share(results(env).share(each))}" for each in found)
        rows.append([f"`{env}`", name, ", ".join(gains)])
    return table(["Environment", "Policy", "Stages or rows: gain"], rows)


def last_checkpoints() -> str:
    rows = [
        [f"`{t.env}`", *(share(np.median([curve(r)[-1] for r in t.runs[a]])) for a in ALGORITHMS)]
        for t in of_form("discrete")
    ]
    return table(["Environment", *AGENTS], rows)


def pages() -> dict[Path, str]:
    makers = (headline, overall, times, lengths, last_checkpoints)
    makers += (robust_headline, robust, unseen, limited, limited_overall, covasim)
    makers += (regions_headline, regions_paired, flat)
    parts = {make.__name__: make() for make in makers}
    parts |= {form: policies(of_form(form)) for form in FORMS}
    parts |= {each.env.replace("-", "_"): policies([each]) for each in on_track("regions")}
    parts |= {"paired": paired(of_form("uncertain")), "robust_paired": paired(on_track("robust"))}
    parts |= {"seen_worlds": by_world("nine", "seen"), "unseen_worlds": by_world("unseen")}
    parts |= forecast_tables.parts()
    return {page: filled(page.read_text(encoding="utf-8"), parts.__getitem__) for page in PAGES}


def draw(folder: Path) -> None:
    figure, panels = new_figure(len(MODELS), len(FORMS), height=2.0)
    envs = (model + suffix for model in MODELS for suffix in FORMS.values())
    for axes, env in zip(panels, envs, strict=True):
        for algorithm, runs in results(env).runs.items():
            for i, run in enumerate(runs):
                done = 100 * np.array(run["curve"]["steps"]) / run["curve"]["steps"][-1]
                style = {"color": COLOURS[algorithm], "label": algorithm.upper() * (i == 0)}
                axes.plot(done, curve(run), lw=0.8, alpha=0.7, **style)
        axes.axhline(1, color="black", lw=0.8, ls="--")
        axes.set(ylim=(0.3, 1.05), ylabel="gain", yticks=[0.5, 0.75, 1])
        axes.set_title(env, fontsize=10)
    figure.supxlabel("% of the run", fontsize=10)
    panels[0].legend(loc="lower right", frameon=False)
    save(figure, folder / "learning-curves.png")

    task = make_task("malaria")
    agent, plan = load_agent("malaria", "ppo"), optimal_plan(task).policy()
    save(policy_figure(task, agent, plan, "ppo"), folder / "malaria-agent.png")


if __name__ == "__main__":
    for page, text in pages().items():
        write_text(page, text)
    draw(ROOT / "docs" / "images")
