"""The raw results in data/benchmark, and the gains and intervals that follow from them."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from epi_envs.analysis import protocol
from epi_envs.analysis.protocol import Record
from epi_envs.envs.registry import BUILT_IN
from epi_envs.files import bundled
from epi_envs.policies.scores import paired_share, reference_among, share_of_gap

FORMS = {"discrete": "", "continuous": "-continuous", "uncertain": "-uncertain"}
ALGORITHMS = ("ppo", "dqn", "apg")
RESAMPLES = 4000


@dataclass(frozen=True)
class Results:
    """One environment's baselines and shipped agents by name, and its runs by algorithm."""

    env: str
    policies: dict[str, Record]
    runs: dict[str, list[Record]]

    @property
    def best(self) -> Record:
        return self.policies[reference_among(self.policies)]

    def share(self, record: Record, baseline: str = "best-fixed") -> float | None:
        records = (record, self.policies[baseline], self.best)
        return paired_share(*(np.array(each["net_costs"]) for each in records)).value

    def gain(self, name: str) -> float | None:
        """Of an algorithm, the median over its seeds."""
        if name in self.runs:
            return float(np.median(self.gains(name)))
        return self.share(self.policies[name]) if name in self.policies else None

    def gains(self, algorithm: str) -> list[float | None]:
        return [self.share(run) for run in self.runs[algorithm]]

    def resampled(self, name: str) -> np.ndarray:
        """Gains [resample, seed], with the episodes and the seeds drawn again with replacement.

        A resample has the same episodes for every policy, so differences are paired.
        """
        records = [self.policies["best-fixed"], self.best]
        records += self.runs.get(name) or [self.policies[name]]
        costs = np.array([record["net_costs"] for record in records])
        random, count = np.random.default_rng(list(self.env.encode())), costs.shape[1]
        fixed, best, *own = costs @ random.multinomial(count, [1 / count] * count, RESAMPLES).T
        gains = share_of_gap(np.array(own), fixed, best).T
        return np.take_along_axis(gains, random.integers(len(own), size=gains.shape), axis=1)


@cache
def records(name: str) -> list[Record]:
    lines = bundled("data", "benchmark", f"{name}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]


def by_policy(name: str, env: str) -> dict[str, Record]:
    return {record["policy"]: record for record in records(name) if record["env"] == env}


def results(env: str) -> Results:
    seeded = [run for run in records("runs") if run["env"] == env and "seed" in run]
    runs = {name: [run for run in seeded if run["policy"] == name] for name in ALGORITHMS}
    return Results(env, protocol.stored(env), {name: own for name, own in runs.items() if own})


def of_form(*forms: str) -> Iterable[Results]:
    return [results(model + FORMS[form]) for form in forms for model in BUILT_IN]


def curve(run: Record) -> np.ndarray:
    """The gain on the validation episodes, through training."""
    baselines = run["validation_baselines"]
    fixed, best = baselines["best-fixed"], baselines[reference_among(baselines)]
    return share_of_gap(np.array(run["curve"]["net_cost"]), fixed, best)
