"""Builds the tables and pictures of the README and docs/benchmark.md from data/benchmark.

python benchmarks/publish.py
"""

from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
from results import ALGORITHMS, FORMS, Results, by_policy, curve, of_form, records, results
from scipy.stats import trim_mean

from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.files import write_text
from epi_envs.papers.markdown import filled, table
from epi_envs.policies.agent import load_agent
from epi_envs.policies.control import optimal_plan
from epi_envs.policies.intervals import worst_tenth
from epi_envs.report.figures import new_figure, save
from epi_envs.report.plots import policy_figure
from epi_envs.text.formatting import number, share

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmark.md")
COLOURS = dict(zip(ALGORITHMS, ("#0072b2", "#d55e00", "#009e73"), strict=True))
AGENTS = [name.upper() for name in ALGORITHMS]


def with_interval(value: float, resampled: np.ndarray, sign: str = "") -> str:
    low, high = np.quantile(resampled, [0.025, 0.975])
    show = (lambda x: f"{x:+.3f}") if sign else share
    return f"{show(value)} ({show(low)} to {show(high)})"


def with_best_in_bold(each: Results, names: list[str]) -> list[str]:
    gains = [each.gain(name) for name in names]
    best = share(max(gain for gain in gains if gain is not None))
    return [f"`{each.env}`", *(f"**{c}**" if c == best else c for c in map(share, gains))]


def headline() -> str:
    names = ["threshold", "staged", "rule", "plan", "mpc", *ALGORITHMS]
    header = ["Environment", "Threshold", "Staged", "Rule", "Blind plan", "MPC", *AGENTS]
    return table(header, [with_best_in_bold(t, names) for t in of_form("discrete", "uncertain")])


def overall() -> str:
    """Seeds and episodes are resampled within each task, as Agarwal et al. (2021) advise."""
    rows = []
    for form in FORMS:
        rows.append([form])
        for name in ALGORITHMS:
            if not (tasks := [each for each in of_form(form) if name in each.runs]):
                rows[-1].append("-")
                continue
            middle = trim_mean(np.concatenate([each.gains(name) for each in tasks]), 0.25)
            resampled = trim_mean(np.hstack([each.resampled(name) for each in tasks]), 0.25, 1)
            rows[-1].append(with_interval(middle, resampled))
    return table(["Form", *AGENTS], rows)


def policies(form: str) -> str:
    """Every baseline and agent of each task, in one table."""
    uncertain, rows = form == "uncertain", []
    for each in of_form(form):
        ranked = sorted(each.policies.items(), key=lambda entry: np.mean(entry[1]["net_costs"]))
        for i, (name, record) in enumerate(ranked):
            costs = np.array(record["net_costs"])
            kept = name in each.runs and "seed" not in record
            row = [f"**`{each.env}`**" * (i == 0), name + " †" * kept, number(costs.mean(), 5)]
            row += [number(worst_tenth(costs), 5)] * uncertain
            row += [share(each.share(record, baseline)) for baseline in ("none", "best-fixed")]
            rows.append(row + (_seeds(each, name) if name in each.runs else ["", "", ""]))
    header = ["Environment", "Policy", "Net cost", *(["Worst 10%"] * uncertain), "Score", "Gain"]
    return table([*header, "Gain of each seed", "Median (95%)", "Training, s"], rows)


def _seeds(each: Results, name: str) -> list[str]:
    seconds = [run["cpu_seconds"] for run in each.runs[name]]
    return [
        ", ".join(map(share, each.gains(name))),
        with_interval(each.gain(name), np.median(each.resampled(name), axis=1)),
        f"{min(seconds):.0f}-{max(seconds):.0f}",
    ]


def paired() -> str:
    rows = []
    for each in of_form("uncertain"):
        planner = each.resampled("mpc")[:, 0]
        rows.append([f"`{each.env}`", with_interval(each.gain("mpc"), planner)])
        for name in ALGORITHMS:
            leads = np.median(each.resampled(name), axis=1) - planner
            rows[-1].append(with_interval(each.gain(name) - each.gain("mpc"), leads, "+"))
    return table(["Environment", "MPC's gain", *(f"{name} less MPC" for name in AGENTS)], rows)


def outside() -> str:
    rows = []
    for inside in of_form("uncertain"):
        each = Results(inside.env, by_policy("outside", inside.env), {})
        cells = (with_interval(each.gain(n), each.resampled(n)) for n in ("mpc", *ALGORITHMS))
        rows.append([f"`{each.env}`", *cells])
    return table(["Environment", "MPC", *AGENTS], rows)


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
    for (env, name), found in groupby(records("lengths"), itemgetter("env", "policy")):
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
    parts = {
        f.__name__: f()
        for f in (headline, overall, paired, outside, times, lengths, last_checkpoints)
    }
    parts |= {form: policies(form) for form in FORMS}
    return {page: filled(page.read_text(encoding="utf-8"), parts.__getitem__) for page in PAGES}


def draw(folder: Path) -> None:
    figure, panels = new_figure(len(BUILT_IN), len(FORMS), height=2.0)
    envs = (model + suffix for model in BUILT_IN for suffix in FORMS.values())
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
