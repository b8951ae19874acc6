"""The policies that the package itself finds for a task, each only when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from epi_envs.analysis.cache import Cache
from epi_envs.engine.problem.task import Task
from epi_envs.policies import baselines, control
from epi_envs.policies.control.plan import played
from epi_envs.policies.policy import Policy

Kind = Literal["baseline", "scenario", "simple", "plan", "replanner", "agent", "given"]


@dataclass(frozen=True)
class Rival:
    """`settings` tells apart, in the cache, policies of one name and task."""

    kind: Kind
    make: Callable[[], Policy]
    settings: str = ""

    @cached_property
    def policy(self) -> Policy:
        return self.make()


class Rivals:
    """`named` holds the scenario's policies, and `found` the others, the simplest first."""

    def __init__(self, task: Task, cache: Cache, each_lever: bool = False):
        self._task, self._cache = task, cache
        self.named = {
            name: ready("scenario", policy)
            for name, policy in baselines.scenario_policies(task).items()
        }
        fixed = Rival("baseline", lambda: baselines.best_fixed(task))
        self.found = {
            "none": Rival("baseline", lambda: baselines.do_nothing(task)),
            "best-fixed": fixed,
            "threshold": Rival("baseline", lambda: baselines.best_threshold(task, fixed.policy)),  # type: ignore[arg-type]
        }
        for lever in task.model.levers if each_lever else ():
            self.found[f"only-{lever}"] = Rival("plan", partial(self._alone, lever))
        if task.uncertain:
            self.found["plan"] = Rival("plan", lambda: self.plan.policy())
            self.found["mpc"] = Rival("replanner", lambda: control.Mpc(task))
            self.found["clairvoyant"] = Rival("replanner", lambda: control.Clairvoyant(task))
        else:
            self.found["optimal"] = Rival("plan", lambda: self.plan.policy())

    @cached_property
    def plan(self) -> control.Plan:
        """The best plan known without uncertainty."""
        return self._planned("optimal", control.optimal_plan, self._task.nominal)

    def _alone(self, lever: str) -> Policy:
        alone = partial(control.optimal_plan, free=[lever])
        return self._planned(f"only-{lever}", alone, self._task.nominal).policy()

    def _planned(
        self, name: str, solve: Callable[[Task], control.Plan], task: Task
    ) -> control.Plan:
        def plain(plan: control.Plan) -> list[Any]:
            return [plan.actions.tolist(), plan.method, plan.notes]

        def restored(stored: list[Any]) -> control.Plan:
            return played(task, np.array(stored[0]), *stored[1:])

        return self._cache.tuned(name, partial(solve, task), plain, restored)


def ready(kind: Kind, policy: Policy) -> Rival:
    return Rival(kind, lambda: policy)
