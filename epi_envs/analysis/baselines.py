"""The policies that the package itself finds for a task, each only when it is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, Literal

import numpy as np

from epi_envs.analysis.cache import Cache, cache_folder
from epi_envs.engine.problem.scenario import RESERVED_POLICIES
from epi_envs.engine.problem.task import Task
from epi_envs.policies import baselines, control, interpretable
from epi_envs.policies.agent import Agent, shipped_agents
from epi_envs.policies.control.plan import played
from epi_envs.policies.interpretable.guideline import check_size
from epi_envs.policies.policy import Policy, Steer
from epi_envs.policies.rollout import Episodes, rollout

Kind = Literal["baseline", "scenario", "simple", "plan", "replanner", "agent", "given"]
Progress = Callable[[str], None]

NAMES = (*RESERVED_POLICIES, "staged", "rule", "apg")


def silent(doing: str) -> None:
    """The `Progress` that nobody hears."""


@dataclass(frozen=True)
class LazyPolicy:
    """`settings` tells apart, in the cache, policies of one name and task."""

    kind: Kind
    make: Callable[[], Policy]
    settings: str = ""

    @cached_property
    def policy(self) -> Policy:
        return self.make()

    def play(self, name: str, task: Task, episodes: int, seed: int, progress: Progress) -> Episodes:
        progress(f"Preparing {name}")
        return rollout(
            task, self.policy, episodes, seed, record=True,
            on_step=lambda at: progress(f"Playing {name}, step {at.steps_taken} of {task.steps}"),
        )  # fmt: skip


class BaselineSource:
    """`named` holds the scenario's policies, and `found` the others, the simplest first.

    The rule may learn from the agents of `runs`, and from those that are `shipped`.
    """

    def __init__(
        self,
        task: Task,
        cache: Cache | None = None,
        runs: Sequence[Agent] = (),
        each_lever: bool = False,
        stages: int | None = None,
        rules: int | None = None,
    ):
        self._task, self._cache = task, cache or Cache(task, cache_folder())
        self.shipped = shipped_agents(task)
        self.named = {
            name: ready("scenario", policy)
            for name, policy in baselines.scenario_policies(task).items()
        }
        self.found = {
            "none": LazyPolicy("baseline", lambda: baselines.do_nothing(task)),
            "best-fixed": LazyPolicy("baseline", lambda: self.fixed),
            "threshold": LazyPolicy("baseline", lambda: baselines.best_threshold(task, self.fixed)),
        }
        self.found |= self._simple(runs, stages, rules)
        for lever in task.model.levers if each_lever else ():
            self.found[f"only-{lever}"] = LazyPolicy("plan", partial(self._alone, lever))
        if task.uncertain:
            self.found["plan"] = LazyPolicy("plan", lambda: self.blind_plan.policy())
            self.found["mpc"] = LazyPolicy("replanner", lambda: control.Mpc(task))
            self.found["clairvoyant"] = LazyPolicy("replanner", lambda: clairvoyant(task))
        else:
            self.found["optimal"] = LazyPolicy("plan", lambda: self.plan.policy())

    def played(
        self, name: str, lazy: LazyPolicy, episodes: int, seed: int, progress: Progress = silent
    ) -> Episodes:
        """The recorded episodes of one of these policies, from the cache if they are there."""
        work = partial(lazy.play, name, self._task, episodes, seed, progress)
        return self._cache.played(f"{name} {lazy.kind} {lazy.settings}", episodes, seed, work)

    @cached_property
    def fixed(self) -> Steer:
        return baselines.best_fixed(self._task)

    @cached_property
    def plan(self) -> control.Plan:
        """The best plan known without uncertainty."""
        return self._planned("optimal", control.optimal_plan, self._task.nominal)

    @cached_property
    def blind_plan(self) -> control.Plan:
        """The best plan known that looks at no observation."""
        if not self._task.uncertain:
            return self.plan
        return self._planned("blind", control.blind_plan, self._task)

    def _simple(
        self, runs: Sequence[Agent], stages: int | None, rows: int | None
    ) -> dict[str, LazyPolicy]:
        task, teachers = self._task, list(self.shipped.values())
        stages, rows = (
            interpretable.STAGES if stages is None else stages,
            interpretable.ROWS if rows is None else rows,
        )
        check_size("stages", stages)
        check_size("rules", rows)
        # With agents shipped for this very task, the rule stays the same whichever runs are scored.
        if runs and all(agent.task().fingerprint != task.fingerprint for agent in teachers):
            teachers += runs
        weights = sha256(b"".join(x.tobytes() for a in teachers for x in a.weights.values()))
        searches: dict[str, tuple[str, Callable[[], interpretable.Guideline]]] = {
            "staged": (f"{stages} stages", partial(interpretable.best_staged, task, stages)),
            "rule": (
                f"{rows} rows from {weights.hexdigest()}",
                partial(interpretable.best_rule, task, teachers, rows),
            ),
        }
        return {
            name: LazyPolicy("simple", partial(self._guideline, settings, search), settings)
            for name, (settings, search) in searches.items()
        }

    def _guideline(self, settings: str, search: Callable[[], interpretable.Guideline]) -> Policy:
        def plain(found: interpretable.Guideline) -> list[str]:
            return [each.text() for each in (*found.simpler, found)]

        def restored(texts: list[str]) -> interpretable.Guideline:
            *simpler, longest = (interpretable.parse_policy(text, self._task) for text in texts)
            longest.simpler = simpler
            return longest

        return self._cache.tuned(settings, search, plain, restored)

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


def clairvoyant(task: Task) -> Policy:
    policy = control.Clairvoyant(task)
    policy.privileged = True
    return policy


def ready(kind: Kind, policy: Policy) -> LazyPolicy:
    return LazyPolicy(kind, lambda: policy)
