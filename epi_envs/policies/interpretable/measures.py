"""What a rule may ask about. All of it follows from the observation, the date and the levers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.observation import HALF_LOG_RANGE, SMALLEST_SHARE
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.jit import jit
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import transitions

PER = 100_000
_PER_PEOPLE = " per 100,000"
_DATES = ("time", "time_of_year")


@dataclass(frozen=True)
class Indicator:
    """`words` names it in a sentence, and `unit` follows its figures there.

    A search proposes it in proportion to its `interest`. Only users' files ask about those at 0.
    """

    words: str
    unit: str = ""
    interest: float = 1.0
    kind: Literal["time", "lever", "other"] = "other"


class Measures:
    """`known` holds them by name, in the order of `read`. The first is the count of cases."""

    def __init__(self, task: Task):
        self.task, self.clock = task, (clock := StepCalendar(task))
        model, entries = task.model, list(Simulator(task).bounds)
        self._dates = np.array([clock.dates(), clock.dates(yearly=True)]).T * clock.per_step
        self._population = task.population
        if task.surveillance:
            first = task.reports[0]
            self._settings = first.settings
            self._head_start = len(first.past.arrived) if first.past else -first.wait
            window = self._settings.window
            counted = [*(f"log_reported_{lag}" for lag in range(window)), "log_reported_total"]
            self.known = _of_reports(clock, window)
            others = self._add_other_series()
            counted += [entry for series in others for entry in series]
            sizes = [self._population] * (window + 1)
            sizes += [size for series in others for size in series.values()]
            self._sizes = np.array(sizes, np.float32)[:, None]
            self._firsts = np.cumsum([window, 1, *map(len, others)])
        else:
            counted = model.names(role="infected", species="human")
            self.known = {"infected": Indicator("the number infected", _PER_PEOPLE, 3)}
        self._counted = [entries.index(name) for name in counted]
        self.known["time"] = Indicator("the time since the start", "", 3, "time")
        self.known["time_of_year"] = Indicator(
            "the time since the year began", "", 3 * clock.seasonal, "time"
        )
        for name in model.levers:
            words = f"the present level of {name}"
            self.known[f"present_{name}"] = Indicator(words, "", 1 / len(task.levers), "lever")
        shown = {
            name: Indicator(name, interest=2 * (name == model.signal)) for name in model.observed
        }
        shown |= {
            name: Indicator(_load_in_words(model, name), " times capacity", 3)
            for name in entries
            if name.endswith("_load") and name not in shown
        }
        shown["budget_left"] = Indicator("the share of the budget left")
        shown["changes_left"] = Indicator("the share of the allowed changes left")
        for mark in task.reports[0].missing_entries[:1] if task.robust else ():
            shown[mark] = Indicator("the number of this step's reports that have not arrived")
        shown = {n: m for n, m in shown.items() if n in entries and n not in self.known}
        self.known |= shown
        self._shown = [entries.index(name) for name in shown]

    def read(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        """[measure, population]. Until the reports behind a measure have come in, it is NaN."""
        values = np.empty((len(self.known), len(levels)), np.float32)
        counted, dates = observations.T[self._counted], list(self.known).index("time")
        if self.task.surveillance:
            self._read_reports(counted, step, values[:dates])
        else:
            values[0] = PER * counted.sum(axis=0)
        values[dates : dates + 2] = self._dates[step, :, None]
        levers = slice(dates + 2, dates + 2 + levels.shape[1])
        values[levers], values[levers.stop :] = levels.T, observations.T[self._shown]
        return values

    def _add_other_series(self) -> list[dict[str, float]]:
        """One measure of each, such as the doses so far: its entries, each with its size."""
        task, found = self.task, dict[str, dict[str, float]]()
        for report in task.reports:
            name = f"total_{report.group}" if report.is_flow else report.group
            spoken_for = report.group == task.reports[0].group or report.capacity is not None
            if not spoken_for and (name in found or name not in (*self.known, *_DATES)):
                about = task.model.reports[report.name].description
                about = about.removesuffix(f" ({task.model.reports[report.name].label})")
                words = f"the {'total' if report.is_flow else 'latest count'} of {about}"
                self.known[name] = Indicator(words, _PER_PEOPLE, 2)
                size = float(task.evaluate([report.size])[0])
                found.setdefault(name, {})[report.total_entry or report.entries[0]] = size
        return list(found.values())

    def _read_reports(self, logs: np.ndarray, step: int, values: np.ndarray) -> None:
        shares = np.exp((logs - 1) * np.float32(HALF_LOG_RANGE)) - np.float32(SMALLEST_SHARE)
        arrived = min(step + self._head_start, self._settings.window)
        _sum_up(
            np.rint(shares * self._sizes), self._firsts, arrived, PER / self._population, values
        )


@jit
def _sum_up(
    counts: np.ndarray, firsts: np.ndarray, arrived: int, scale: float, values: np.ndarray
) -> None:
    """Fill in the measures of `_of_reports`, and then those of the other series."""
    half = arrived // 2
    for i in range(counts.shape[1]):
        recent = earlier = every = 0.0
        for lag in range(arrived):
            every += counts[lag, i]
        for lag in range(half):
            recent += counts[lag, i]
            earlier += counts[half + lag, i]
        values[0, i] = scale * counts[0, i] if arrived > 0 else np.nan
        values[1, i] = scale * every / arrived if arrived > 0 else np.nan
        values[2, i] = 100 * (recent - earlier) / max(earlier, 1) if half > 0 else np.nan
        for series in range(len(firsts) - 1):
            total = 0.0
            for entry in range(firsts[series], firsts[series + 1]):
                total += counts[entry, i]
            values[3 + series, i] = scale * total


def _of_reports(clock: StepCalendar, window: int) -> dict[str, Indicator]:
    step, whole, half = (clock.words(clock.time(n)) for n in (1, window, max(1, window // 2)))
    step = "1 quarter" if step == "0.25 years" else step
    rate = f"{_PER_PEOPLE} " + (f"a {step[2:]}" if step.startswith("1 ") else f"in {step}")
    return {
        "cases": Indicator("the latest count of reported cases", rate, 2),
        "average_cases": Indicator(f"the average of reported cases over {whole}", rate, 3),
        "trend": Indicator(f"the change in reported cases, {half} on {half},", "%", window > 1),
        "total_cases": Indicator("the total of reported cases", _PER_PEOPLE),
    }


@dataclass(frozen=True)
class Visits:
    """What a policy `saw` [measure, step, episode], and `chose` [step, episode, lever]."""

    saw: np.ndarray
    chose: np.ndarray


def visits(
    measures: Measures, task: Task, policy: Policy, episodes: int, seed: int | None = None
) -> Visits:
    """Play `policy` on `task`, by default on tuning episodes."""
    simulator, saw, chose = Simulator(task, episodes), [], []
    first = simulator.reset(seed_for(Purpose.TUNING) if seed is None else seed)
    for index, step in enumerate(transitions(simulator, policy, first)):
        saw.append(measures.read(step.observations, index, step.levels))
        chose.append(simulator.levels)
    return Visits(np.stack(saw, axis=1), np.array(chose))


def _load_in_words(model: Model, entry: str) -> str:
    report = model.reports.get(entry.removesuffix("_load"))
    if report is None or not report.stratum:
        return entry.replace("_", " ")
    return f"{report.group.replace('_', ' ')} load in {report.label}"
