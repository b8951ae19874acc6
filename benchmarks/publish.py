"""Builds the tables and pictures of the README and docs/benchmark.md from data/benchmark.

python benchmarks/publish.py
"""

import json
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import bootstrap, trim_mean

from epi_envs.analysis.intervals import mean_interval, worst_tenth
from epi_envs.cli.output import number, share
from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.files import bundled, write_text
from epi_envs.papers.markdown import filled, table
from epi_envs.policies.agent import load_agent
from epi_envs.policies.control import optimal_plan
from epi_envs.policies.scores import share_of_gap
from epi_envs.report.figures import new_figure, save
from epi_envs.report.plots import policy_figure

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmark.md")
FORMS = {"discrete": "", "continuous": "-continuous", "uncertain": "-uncertain"}
COLOURS = {"ppo": "#0072b2", "dqn": "#d55e00"}
Record = dict[str, Any]


@dataclass(frozen=True)
class Results:
    """One environment's baselines by name, and its runs by algorithm."""

    env: str
    baselines: dict[str, Record]
    runs: dict[str, list[Record]]

    def share(self, record: Record, baseline: str = "best-fixed") -> float | None:
        best = self.baselines.get("clairvoyant") or self.baselines["optimal"]
        means = (np.mean(each["net_costs"]) for each in (record, self.baselines[baseline], best))
        return share_of_gap(*means)

    def gains(self, algorithm: str) -> list[float]:
        return [self.share(run) for run in self.runs[algorithm]]

    def shipped(self, algorithm: str) -> Record:
        return next(run for run in self.runs[algorithm] if run["shipped"])


def load() -> dict[str, Results]:
    baselines, runs = (
        [json.loads(line) for line in bundled("data", "benchmark", name).read_text().splitlines()]
        for name in ("baselines.jsonl", "runs.jsonl")
    )
    return {
        env: Results(
            env,
            {record["policy"]: record for record in baselines if record["env"] == env},
            {name: list(same) for name, same in groupby(group, lambda run: run["policy"])},
        )
        for env, group in groupby(runs, lambda run: run["env"])
    }


def of_form(results: dict[str, Results], form: str) -> list[Results]:
    return [results[model + FORMS[form]] for model in BUILT_IN]


def interquartile_mean(*tasks: np.ndarray, axis: int = -1) -> np.ndarray:
    return trim_mean(np.concatenate(tasks, axis), 0.25, axis)


def with_interval(*tasks: list[float]) -> str:
    """Seeds are resampled within each task, as Agarwal et al. (2021) advise."""
    found = bootstrap(tasks, interquartile_mean, method="percentile", rng=np.random.default_rng(0))
    low, high = map(share, found.confidence_interval)
    return f"{share(interquartile_mean(*tasks))} ({low} to {high})"


def headline(results: dict[str, Results]) -> str:
    rows = []
    for each in (*of_form(results, "discrete"), *of_form(results, "uncertain")):
        gains = [
            each.share(each.baselines[n]) if n in each.baselines else None
            for n in ("threshold", "plan", "mpc")
        ]
        gains += [float(np.median(each.gains(algorithm))) for algorithm in COLOURS]
        best = max(gain for gain in gains if gain is not None)
        cells = [f"**{share(gain)}**" if gain == best else share(gain) for gain in gains]
        rows.append([f"`{each.env}`", *cells])
    return table(["Environment", "Threshold rule", "Blind plan", "MPC", "PPO", "DQN"], rows)


def overall(results: dict[str, Results]) -> str:
    rows = []
    for form in FORMS:
        tasks = of_form(results, form)
        cells = [
            with_interval(*(t.gains(a) for t in tasks)) if a in tasks[0].runs else "-"
            for a in COLOURS
        ]
        rows.append([form, *cells])
    return table(["Form", "PPO", "DQN"], rows)


def policies(tasks: list[Results]) -> str:
    """Every baseline and agent of each task, in one table."""
    uncertain, rows = "mpc" in tasks[0].baselines, []
    for each in tasks:
        records = each.baselines | {name: each.shipped(name) for name in each.runs}
        for i, (name, record) in enumerate(
            sorted(records.items(), key=lambda r: np.mean(r[1]["net_costs"]))
        ):
            costs = np.array(record["net_costs"])
            row = [f"**`{each.env}`**" * (i == 0), name, number(costs.mean(), 5)]
            if uncertain:
                row += [
                    number(worst_tenth(costs), 5),
                    f"{1e6 * record['seconds_per_decision']:,.1f}",
                ]
            row += [share(each.share(record, baseline)) for baseline in ("none", "best-fixed")]
            rows.append(row + (_seeds(each, name) if name in each.runs else ["", "", ""]))
    header = ["Environment", "Policy", "Net cost", *(["Worst 10%", "µs a decision"] * uncertain)]
    return table([*header, "Score", "Gain", "Gain of each seed", "IQM (95%)", "Training, s"], rows)


def _seeds(results: Results, algorithm: str) -> list[str]:
    gains, seconds = (
        results.gains(algorithm),
        [run["cpu_seconds"] for run in results.runs[algorithm]],
    )
    return [
        ", ".join(map(share, gains)),
        with_interval(gains),
        f"{min(seconds):.0f}-{max(seconds):.0f}",
    ]


def paired(results: dict[str, Results]) -> str:
    rivals, rows = ("best-fixed", "plan", "threshold", "mpc"), []
    for each in of_form(results, "uncertain"):
        for algorithm in each.runs:
            rows.append([f"`{each.env}`", algorithm])
            for rival in rivals:
                saved = np.subtract(
                    each.baselines[rival]["net_costs"], each.shipped(algorithm)["net_costs"]
                )
                mean, (low, high) = saved.mean(), mean_interval(saved)
                rows[-1].append(f"{number(mean, 3)} ({number(low, 3)} to {number(high, 3)})")
    return table(["Environment", "Agent", *(f"Saved over {rival}" for rival in rivals)], rows)


def last_checkpoints(results: dict[str, Results]) -> str:
    rows = [
        [
            f"`{each.env}`",
            *(share(np.median([_curve(run)[-1] for run in each.runs[a]])) for a in COLOURS),
        ]
        for each in of_form(results, "discrete")
    ]
    return table(["Environment", "PPO", "DQN"], rows)


def _curve(run: Record) -> np.ndarray:
    baselines = run["validation_baselines"]
    fixed, best = baselines["best-fixed"], baselines.get("clairvoyant") or baselines["optimal"]
    return (fixed - np.array(run["curve"]["net_cost"])) / (fixed - best)


def pages() -> dict[Path, str]:
    results = load()
    parts = {part.__name__: part(results) for part in (headline, overall, paired, last_checkpoints)}
    parts |= {form: policies(of_form(results, form)) for form in FORMS}
    return {page: filled(page.read_text(encoding="utf-8"), parts.__getitem__) for page in PAGES}


def draw(folder: Path) -> None:
    results = load()
    figure, panels = new_figure(len(BUILT_IN), len(FORMS), height=2.0)
    for axes, env in zip(
        panels, (m + suffix for m in BUILT_IN for suffix in FORMS.values()), strict=True
    ):
        for algorithm, runs in results[env].runs.items():
            for i, run in enumerate(runs):
                steps, label = np.array(run["curve"]["steps"]) / 1000, algorithm.upper() * (i == 0)
                axes.plot(
                    steps, _curve(run), color=COLOURS[algorithm], lw=0.8, alpha=0.7, label=label
                )
        axes.axhline(1, color="black", lw=0.8, ls="--")
        axes.set(ylim=(-0.2, 1.08), ylabel="gain", yticks=[0, 0.5, 1])
        axes.set_title(env, fontsize=10)
    figure.supxlabel("thousands of the learner's steps", fontsize=10)
    panels[0].legend(loc="lower right", frameon=False)
    save(figure, folder / "learning-curves.png")

    task = make_task("malaria")
    agent, plan = load_agent("malaria", "ppo"), optimal_plan(task).policy()
    save(policy_figure(task, agent, plan, "ppo"), folder / "malaria-agent.png")


if __name__ == "__main__":
    for page, text in pages().items():
        write_text(page, text)
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    draw(ROOT / "docs" / "images")
