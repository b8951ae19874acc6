"""A comparison together with the analyses that explain it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from epi_envs import __version__
from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.metrics import Standing, ranked, standings
from epi_envs.analysis.sensitivity import Influence, Sensitivity, analyse, can_vary
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.task import FLAGS, Task
from epi_envs.errors import InputError, SolverError
from epi_envs.policies import control
from epi_envs.policies.rollout import rollout

FORMAT = 1
T = TypeVar("T")
_FRONTIER_FACTORS = (0, 0.125, 0.25, 0.5, 1, 2, 4, 8)


@dataclass(frozen=True)
class FrontierPoint:
    """The best plan found at one willingness to pay, a head, without uncertainty."""

    wtp: float
    cost: float
    intervention_cost: float
    health_gain: float


@dataclass
class Evaluation:
    """An analysis that fails leaves a note in the comparison, and the rest stands."""

    comparison: Comparison
    sensitivity: Sensitivity | None = None
    frontier: list[FrontierPoint] | None = None

    @cached_property
    def standings(self) -> dict[str, Standing]:
        return standings(self.comparison)

    @cached_property
    def by_stratum(self) -> dict[str, dict[str, dict[str, float]]]:
        """By dimension, policy and label: the mean net cost for a head of that stratum's people."""
        task, played = self.comparison.task, self.comparison.played
        return {
            dimension: {
                name: {
                    label: float(costs.mean())
                    for label, costs in played[name].own_net_costs(task, dimension).items()
                }
                for name in self.standings
            }
            for dimension in task.equations.accounts
        }

    @cached_property
    def influences(self) -> list[Influence]:
        return self.sensitivity.ranking() if self.sensitivity else []

    @cached_property
    def wtps(self) -> np.ndarray:
        """A range of willingness to pay for curves, with the scenario's own a third along."""
        icers = [each.icer for each in ranked(self.comparison) if each.icer]
        return np.linspace(0, 3 * (self.comparison.task.values["wtp"] or max(icers, default=1)), 61)

    def attempt(self, what: str, work: Callable[[], T]) -> T | None:
        try:
            return work()
        except (SolverError, InputError) as error:
            self.comparison.notes.append(f"{what} could not be computed: {error}")
            return None

    def add_sensitivity(self, draws: int) -> None:
        """Vary the parameters under every policy that does not plan again, which is too slow."""
        comparison, task = self.comparison, self.comparison.task
        if not can_vary(task):
            comparison.notes.append("With no priors or ranges, there is no sensitivity analysis.")
            return
        entries = {name: comparison.entries[name] for name in comparison.usable}
        policies = {name: each.policy for name, each in entries.items() if each.kind != "replanner"}
        self.sensitivity = self.attempt(
            "The sensitivity analysis", lambda: analyse(task, policies, draws, comparison.seed)
        )

    def add_frontier(self, wtps: Sequence[float] = ()) -> None:
        """By default, from 0 to 8 times the scenario's willingness to pay."""
        task = self.comparison.task.nominal
        chosen = sorted(set(wtps or [f * task.values["wtp"] for f in _FRONTIER_FACTORS]))
        plans = self.attempt("The frontier", lambda: control.wtp_frontier(task.assumed, chosen))
        if plans is None:
            return
        lost = rollout(task, self.comparison.entries["none"].policy).health_loss[0]
        self.frontier = []
        for wtp, plan in zip(chosen, plans, strict=True):
            played = rollout(task, plan.policy())
            costs = played.money[0], played.totals["intervention_cost"][0]
            self.frontier.append(
                FrontierPoint(*map(float, (wtp, *costs, lost - played.health_loss[0])))
            )

    def as_json(self) -> dict[str, Any]:
        comparison, task = self.comparison, self.comparison.task
        return {
            "format": FORMAT,
            "version": __version__,
            "model": task.model.name,
            "scenario": task.scenario_name,
            "reward": task.reward,
            "budget": task.budget,
            "max_changes": task.max_changes,
            "world": task.keywords()["world"],
            **{name: getattr(task, name) for name in FLAGS},
            "episodes": comparison.episodes,
            "seed": comparison.seed,
            "measure": "return" if task.equations.own_reward else "net_cost",
            "reference": comparison.reference,
            "method": comparison.plan.method if comparison.plan else None,
            "policies": {name: each.figures(task) for name, each in self.standings.items()},
            **({"by_stratum": self.by_stratum} if self.by_stratum else {}),
            "sensitivity": self._sensitivity_json(),
            "frontier": self.frontier and [asdict(point) for point in self.frontier],
            "notes": comparison.notes,
        }

    def rows(self) -> dict[str, dict[str, Any]]:
        """Each policy's figures of `as_json` on one level. Intervals are `_low` and `_high`."""
        task = self.comparison.task
        return {name: dict(flat_figures(x.figures(task))) for name, x in self.standings.items()}

    def _sensitivity_json(self) -> dict[str, Any] | None:
        found = self.sensitivity
        if found is None:
            return None
        return {
            "draws": found.draws,
            "best": found.best,
            "chance_best": dict(zip(found.names, found.acceptability().tolist(), strict=True)),
            "evpi": found.evpi(),
            "parameters": [asdict(influence) for influence in self.influences],
            "rival": found.rival,
            "tornado": [asdict(swing) for swing in found.tornado],
        }


def faults(task: Task) -> dict[str, float]:
    """Where the given world differs from the scenario, with `effect.LEVER` for each lever."""
    usual = worlds.faultless(task.model)
    return {
        n.removeprefix(worlds.PREFIX): x for n, x in (task.world or {}).items() if x != usual[n]
    }


def flat_figures(figures: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from flat_figures(value, f"{prefix}{key}_")
        elif key.endswith("interval") and not isinstance(value, float):
            stem = prefix + key.removesuffix("interval")
            yield from zip((f"{stem}low", f"{stem}high"), value or (None, None), strict=True)
        else:
            yield prefix + key, value
