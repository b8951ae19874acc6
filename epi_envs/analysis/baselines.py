"""The policies that the package itself finds for a task, each only when it is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, Literal, TypeVar

import numpy as np

from epi_envs.analysis.cache import Cache, cache_folder
from epi_envs.analysis.playing import Progress, side_by_side, silent
from epi_envs.engine.problem.division import lever_dimension
from epi_envs.engine.problem.scenario import RESERVED_POLICIES
from epi_envs.engine.problem.task import Task
from epi_envs.errors import check_whole, unknown
from epi_envs.policies import baselines, control, interpretable
from epi_envs.policies.agent import Agent, shipped_agents
from epi_envs.policies.control.open_loop.selfish import without_equilibrium
from epi_envs.policies.control.plan import played
from epi_envs.policies.control.shooting.space import MANY_LEVERS
from epi_envs.policies.interpretable.guideline import MOST_PARTS, Guideline
from epi_envs.policies.policy import Policy, Steer
from epi_envs.policies.rollout import Episodes

Kind = Literal["baseline", "scenario", "simple", "plan", "replanner", "agent", "given"]
T = TypeVar("T")

BY_STRATUM = ("national", "selfish")
NAMES = (*RESERVED_POLICIES, "staged", "rule", "apg", *BY_STRATUM)


@dataclass(frozen=True)
class LazyPolicy:
    """`settings` tells apart, in the cache, policies of one name and task."""

    kind: Kind
    make: Callable[[], Policy]
    settings: str = ""

    @cached_property
    def policy(self) -> Policy:
        return self.make()

    def prepared(self, name: str, progress: Progress) -> Policy:
        progress(f"Preparing {name}")
        return self.policy


class BaselineSource:
    """`named` holds the scenario's policies, and `found` the others, the simplest first.

    All but `clairvoyant` are made for the assumed task, and so are never told a given world. On a
    robust form, only the rule learns on drawn worlds. It may learn from the agents of `runs`, and
    from those that are `shipped`.

    Those `on_request` are played only when they are named. `left_out` says why a policy that a user
    would expect is not among the `found`.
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
        self._truth, self._cache = task, cache or Cache(cache_folder())
        self._task = task = task.assumed
        self._faultless = replace(task, robust=False) if task.robust else task
        self.shipped = shipped_agents(task)
        self.named = {
            name: ready("scenario", policy)
            for name, policy in baselines.scenario_policies(task, lambda: self.fixed).items()
        }
        self.found = {
            "none": LazyPolicy("baseline", lambda: baselines.do_nothing(task)),
            "best-fixed": LazyPolicy("baseline", lambda: self.fixed),
            "threshold": LazyPolicy("baseline", self._threshold),
        }
        self.on_request: dict[str, LazyPolicy] = {}
        self.left_out: dict[str, str] = {}
        self.found |= self._simple(runs, stages, rules)
        if lever_dimension(task):
            self._add_by_stratum()
        for lever in task.model.levers if each_lever else ():
            self.found[f"only-{lever}"] = LazyPolicy("plan", partial(self._alone, lever))
        if task.uncertain:
            self.found["plan"] = LazyPolicy("plan", lambda: self.blind_plan.policy())
            self.found["mpc"] = LazyPolicy("replanner", lambda: control.Mpc(task))
        else:
            self.found["optimal"] = LazyPolicy("plan", lambda: self.plan.policy())
        if task.uncertain or self._truth.world:
            self.found["clairvoyant"] = LazyPolicy("replanner", self._clairvoyant)
        if len(task.levers) > MANY_LEVERS:
            many = f"{len(task.levers)} levers"
            if stages is None and rules is None:
                self._put_aside(["staged", "rule"], f"no table of {many} is simple")
            if task.randomize:
                self._put_aside(["selfish", "mpc"], f"it is very slow for {many} under uncertainty")

    def played(
        self, named: Mapping[str, LazyPolicy], episodes: int, seed: int, progress: Progress = silent
    ) -> dict[str, Episodes]:
        """The recorded episodes of these policies. Those not in the cache play side by side."""
        task, cache = self._truth, self._cache
        labels = {name: f"{name} {lazy.kind} {lazy.settings}" for name, lazy in named.items()}
        known = {name: cache.played(task, labels[name], episodes, seed) for name in named}
        waiting = {name: named[name].prepared(name, progress) for name in named if not known[name]}
        fresh = side_by_side(task, waiting, episodes, seed, progress)
        for name, each in fresh.items():
            cache.keep(task, labels[name], seed, each)
        return {name: known[name] or fresh[name] for name in named}

    @cached_property
    def fixed(self) -> Steer:
        return self._tuned(
            "best-fixed", self._faultless, baselines.best_fixed,
            lambda found: found.targets.tolist(), partial(Steer, self._task),
        )  # fmt: skip

    @cached_property
    def plan(self) -> control.Plan:
        """The best plan known without uncertainty."""
        return self._planned("optimal", self._task.nominal, control.optimal_plan)

    @cached_property
    def blind_plan(self) -> control.Plan:
        """The best plan known that looks at no observation."""
        if not self._faultless.uncertain:
            return self.plan
        return self._planned("plan", self._faultless, control.blind_plan)

    def by_stratum(self, name: str) -> control.Plan:
        """The `national` or the `selfish` plan."""
        solve = {"national": control.national_plan, "selfish": control.selfish_plan}[name]
        return self._planned(name, self._faultless, solve)

    def _add_by_stratum(self) -> None:
        """They are shown unasked where strata bear their own costs."""
        own_costs = lever_dimension(self._task) in self._task.equations.accounts
        national = LazyPolicy("plan", lambda: self.by_stratum("national").policy())
        (self.found if own_costs else self.on_request)["national"] = national
        if not (reason := without_equilibrium(self._task)):
            self.found["selfish"] = LazyPolicy("plan", lambda: self.by_stratum("selfish").policy())
        elif own_costs:
            self.left_out["selfish"] = reason

    def _put_aside(self, names: list[str], reason: str) -> None:
        for name in (name for name in names if name in self.found):
            self.on_request[name] = self.found.pop(name)
            self.left_out[name] = f"{reason}. Name it among the policies to have it all the same"

    def asked_for(self, name: str) -> LazyPolicy:
        """One of the `found` or of those `on_request`."""
        known = self.found | self.on_request
        if name == "selfish" and name not in known:
            self.by_stratum(name)  # it refuses, and says why
        if name not in known:
            raise unknown(f"baseline of {self._task.model.name}", name, known)
        return known[name]

    def _clairvoyant(self) -> Policy:
        if self._truth.uncertain:
            return privileged(control.Clairvoyant(self._truth))
        return privileged(self._planned("optimal", self._truth, control.optimal_plan).policy())

    def _threshold(self) -> Policy:
        return self._tuned(
            "threshold",
            self._faultless,
            lambda task: baselines.best_threshold(task, self.fixed),
            lambda found: [
                np.array(x).tolist() for x in (found.threshold, found.below, found.above)
            ],
            lambda parts: baselines.Threshold(self._task, *map(np.array, parts)),
        )

    def _simple(
        self, runs: Sequence[Agent], stages: int | None, rows: int | None
    ) -> dict[str, LazyPolicy]:
        task, teachers = self._task, list(self.shipped.values())
        stages = interpretable.STAGES if stages is None else stages
        rows = interpretable.ROWS if rows is None else rows
        check_whole("stages", stages, 1, MOST_PARTS)
        check_whole("rules", rows, 1, MOST_PARTS)
        # With agents shipped for this very task, the rule stays the same whichever runs are scored.
        if runs and all(agent.task().fingerprint != task.fingerprint for agent in teachers):
            teachers += runs
        weights = sha256(b"".join(x.tobytes() for a in teachers for x in a.weights.values()))
        return {
            "staged": self._guideline(
                f"{stages} stages",
                self._faultless,
                lambda on: interpretable.best_staged(on, stages),
            ),
            "rule": self._guideline(
                f"{rows} rows from {weights.hexdigest()}",
                task,
                lambda on: interpretable.best_rule(on, teachers, rows),
            ),
        }

    def _guideline(
        self, settings: str, task: Task, search: Callable[[Task], Guideline]
    ) -> LazyPolicy:
        def plain(found: Guideline) -> list[str]:
            return [each.text() for each in (*found.simpler, found)]

        def restored(texts: list[str]) -> Guideline:
            *simpler, longest = (interpretable.parse_policy(text, self._task) for text in texts)
            longest.simpler = simpler
            return longest

        return LazyPolicy(
            "simple", partial(self._tuned, settings, task, search, plain, restored), settings
        )

    def _alone(self, lever: str) -> Policy:
        alone = partial(control.optimal_plan, free=[lever])
        return self._planned(f"only-{lever}", self._task.nominal, alone).policy()

    def _planned(
        self, name: str, task: Task, solve: Callable[[Task], control.Plan]
    ) -> control.Plan:
        def plain(plan: control.Plan) -> list[Any]:
            return [plan.objective, plan.actions.tolist(), plan.method, plan.notes]

        def restored(stored: list[Any]) -> control.Plan:
            objective, actions, *about = stored
            return replace(played(task.nominal, np.array(actions), *about), objective=objective)

        return self._cache.tuned(task, name, solve, plain, restored)

    def _tuned(
        self,
        name: str,
        task: Task,
        find: Callable[[Task], T],
        plain: Callable[[T], Any],
        restored: Callable[[Any], T],
    ) -> T:
        """A policy that is found on `task`, and `restored` for the assumed one if that differs."""
        found = self._cache.tuned(task, name, find, plain, restored)
        return found if task is self._task else restored(plain(found))


def privileged(policy: Policy) -> Policy:
    policy.privileged = True
    return policy


def ready(kind: Kind, policy: Policy) -> LazyPolicy:
    return LazyPolicy(kind, lambda: policy)
