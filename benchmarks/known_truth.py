"""`estimate`, `advise` and `calibrate` on the simulator's reports, where the truth is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import epi_envs
from epi_envs.analysis.baselines import BaselineSource
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies.rollout import rollout, transitions

Row = dict[str, Any]


class Diary:
    """What a ministry would have written down in each of a simulator's episodes."""

    def __init__(self, simulator: Simulator):
        self._simulator, self._rows = simulator, list[np.ndarray]()

    def note_step(self) -> None:
        self._rows.append(np.hstack([self._simulator.reports, self._simulator.levels]))

    def table(self, episode: int) -> pd.DataFrame:
        task = self._simulator.task
        names = [*(report.name for report in task.reports), *task.model.levers]
        table = pd.DataFrame([row[episode] for row in self._rows], columns=names)
        return table.assign(step=table.index + 1)


def estimate_coverage(env: str, episodes: int, seed: int) -> Iterator[Row]:
    """Under the shipped APG agent. The episodes stop at steps from a tenth to nine tenths."""
    task = make_task(env)
    simulator = Simulator(task, episodes)
    diary, stops = Diary(simulator), np.rint(np.linspace(0.1, 0.9, episodes) * task.steps)
    for _ in transitions(simulator, epi_envs.load_agent(env, "apg"), simulator.reset(seed)):
        diary.note_step()
        for episode in np.flatnonzero(stops == simulator.steps_taken):
            now = epi_envs.estimate(env, diary.table(episode), counts="new", progress=False)
            truths = {name: simulator.values[name][episode] for name in task.scenario.priors}
            state = dict(zip(task.model.compartments, simulator.state[episode], strict=True))
            for name, truth in (truths | state).items():
                low, high = now.table.loc[name, ["low", "high"]]
                # What is known in advance does not count, such as the vaccinated before a vaccine.
                if name not in state or high - low > 2 or not low <= truth <= high:
                    yield {
                        "env": env, "kind": "state" if name in state else "parameters",
                        "quantity": name, "covered": low <= truth <= high,
                        "refused": not now.follows_data,
                    }  # fmt: skip


def calibrate_coverage(env: str, name: str, steps: int, episodes: int, seed: int) -> Iterator[Row]:
    """Of one parameter, fitted to all the infections of a stochastic epidemic left to itself."""
    truth = make_task(env).values[name]
    played = epi_envs.simulate(env, None, episodes, seed, stochastic=True, progress=False)
    for _, own in played[played["step"] < steps].groupby("episode"):
        data = own[["time", "infections"]]
        fit = epi_envs.calibrate(env, data, fit=[name], reporting=1, counts="new", progress=False)
        low, high = fit.intervals[name]
        yield {"env": env, "kind": "calibrate", "quantity": name, "covered": low <= truth <= high}


def advised_costs(env: str, episodes: int, seed: int) -> pd.DataFrame:
    """Each episode's net cost, if every step is advised anew from the table of those before.

    Until the first report has come there is no table, and the levels are those of `mpc`.
    """
    task = make_task(env)
    source = BaselineSource(task)
    mpc = rollout(task, source.found["mpc"].policy, episodes, seed, record=True)
    assert mpc.trajectories is not None
    simulator, costs, refused = Simulator(task, episodes), np.zeros(episodes), np.zeros(episodes)
    diary, wait = Diary(simulator), min(report.wait for report in task.reports)
    simulator.reset(seed)
    while simulator.running:
        levels = simulator.levels
        if simulator.steps_taken <= wait:
            levels = mpc.trajectories.levels[simulator.steps_taken]
        for episode in range(episodes * (simulator.steps_taken > wait)):
            now = epi_envs.estimate(env, diary.table(episode), counts="new", progress=False)
            if (advised := now.advise().levels) is None:
                refused[episode] += 1  # and the levels stay
            else:
                levels[episode] = list(advised.values())
        costs += simulator.step_levels(levels)[1][simulator.result_names.index("net_cost")]
        diary.note_step()
    blind = rollout(task, source.found["plan"].policy, episodes, seed)
    others = {"mpc": mpc.totals["net_cost"], "plan": blind.totals["net_cost"]}
    return pd.DataFrame({"env": env, "advise": costs, **others, "refused": refused})
