"""What is left of a policy's gain when the parameters are not exactly the scenario's."""

from dataclasses import dataclass, replace

import numpy as np

from epi_envs.analysis.baselines import BaselineSource
from epi_envs.analysis.cache import Cache
from epi_envs.analysis.comparison import TIE
from epi_envs.analysis.metrics import Advantage, advantage
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import rollout

DRAWS = 1000
_MOST, _RARELY = 0.5, 0.05
# To tune more fixed levels than this over the priors takes longer than all else in a report.
_MOST_LEVERS = 100


@dataclass(frozen=True)
class OverPriors:
    """What a policy `saved` over `rival` on draws from the priors, and the share that it `kept`.

    That share is of its saving at the scenario's own values, and None if it had none.
    """

    draws: int
    rival: str
    saved: Advantage
    kept: float | None
    over_limit: float

    @property
    def loses_most(self) -> bool:
        return self.kept is not None and self.kept < _MOST

    @property
    def fragile(self) -> bool:
        return self.loses_most or self.over_limit > _RARELY


class PriorCheck:
    """Plays policies that were made for `task` on draws of its parameters.

    The best fixed levels are tuned afresh for those draws, as they are where a gain is measured.
    Against the old ones, which are as brittle as any plan, a policy would seem to keep far more.
    """

    def __init__(self, task: Task, seed: int, cache: Cache | None = None):
        self._seed, self._tasks = seed, (task, replace(task, randomize=True))
        self._sources = [BaselineSource(each, cache) for each in self._tasks]

    @property
    def has_priors(self) -> bool:
        simulator = Simulator(self._tasks[1], 8)
        simulator.reset(self._seed)
        return any(np.ptp(values) > 0 for values in simulator.values.values())

    @property
    def is_quick(self) -> bool:
        return len(self._tasks[0].levers) <= _MOST_LEVERS

    def of(self, policy: Policy, draws: int = DRAWS) -> OverPriors:
        """Fixed levels gain nothing over themselves, and so are set against doing nothing."""
        (task, drawn), (source, drawn_source), seed = self._tasks, self._sources, self._seed
        episodes = draws if task.uncertain else 1
        cost = rollout(task, policy, episodes, seed).objective.mean()
        rival, promised = "best-fixed", None
        for name in ("best-fixed", "none"):
            other = rollout(task, source.found[name].policy, episodes, seed).objective.mean()
            if other - cost > TIE * abs(other):
                rival, promised = name, float(other - cost)
                break
        played = rollout(drawn, policy, draws, seed)
        saved = advantage(played, rollout(drawn, drawn_source.found[rival].policy, draws, seed))
        kept = saved.mean / promised if promised else None
        return OverPriors(draws, rival, saved, kept, float((played.breach > 0).mean()))
