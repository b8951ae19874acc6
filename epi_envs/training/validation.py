"""The episodes on which checkpoints are chosen, and how the baselines fare on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from epi_envs.analysis.baselines import BaselineSource
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.errors import SolverError
from epi_envs.policies.agent import Measured, Recipe
from epi_envs.policies.policy import Policy, Steer
from epi_envs.policies.rollout import Episodes, rollout
from epi_envs.policies.scores import ORIGINS, shares
from epi_envs.policies.tuning import remembered

UNCERTAIN_EPISODES = 128
# Late checkpoints differ by less than the noise of those. These need no costly baselines.
_CHOOSING_EPISODES = 512
# An episode spent 1% over a limit costs the learner this many hundredths of a typical return.
_PRICE_OF_EXCESS = 100.0


class _Which(TypedDict):
    episodes: int
    seed: int


def validation_episodes(task: Task) -> _Which:
    episodes = UNCERTAIN_EPISODES if task.uncertain else 1
    return {"episodes": episodes, "seed": seed_for(Purpose.VALIDATION)}


def validate(task: Task, policy: Policy) -> Episodes:
    return rollout(task, policy, **validation_episodes(task))


def rank(task: Task, policy: Policy, recipe: Recipe) -> tuple[float, float]:
    """Lower is better: first by how far limits are broken, and then by the cost as learnt."""
    chosen = _CHOOSING_EPISODES if task.uncertain else 1, seed_for(Purpose.VALIDATION)
    episodes = rollout(task, policy, *chosen)
    costs = episodes.objective
    if aversion := recipe.hyperparameters.get("loss_aversion"):
        fixed = rollout(task, baselines_of(task).fixed, *chosen).objective
        costs = costs + aversion * (costs - fixed).clip(0)
    return float(episodes.breach.mean()), float(costs.mean())


def penalty(task: Task, info: Mapping[str, Any]) -> Any:
    """What a step's excess over the limits costs a learner, in typical returns."""
    limits = task.model.limits.values()
    caps = task.evaluate(task.equations.bind([limit.at_most for limit in limits]))
    shares = (info[limit.key] / (abs(cap) or 1.0) for limit, cap in zip(limits, caps, strict=True))
    return _PRICE_OF_EXCESS / task.steps * sum(shares)


@dataclass(frozen=True)
class Baselines:
    """`plan` is the optimum, or under uncertainty the blind plan. If there is none, see `notes`."""

    fixed: Steer
    plan: Policy | None
    played: dict[str, Episodes]
    notes: list[str] = field(default_factory=list)

    @property
    def typical_return(self) -> float:
        """The size of the best fixed levels' return, or what stands in for it where that is 0."""
        returns = (self.played[name].totals["reward"].mean() for name in ("best-fixed", "none"))
        return next((abs(float(total)) for total in returns if total), 1.0)

    def measure(self, episodes: Episodes) -> Measured:
        objectives = {name: played.objective for name, played in self.played.items()}
        score, gain = shares(episodes.objective, objectives).values()
        return Measured(
            episodes=len(episodes.objective),
            objective=float(episodes.objective.mean()),
            net_cost=float(episodes.totals["net_cost"].mean()),
            score=score.value,
            gain=gain.value,
            baselines={name: float(each.mean()) for name, each in objectives.items()},
        )


def baselines_of(task: Task) -> Baselines:
    """A sweep trains on the same task many times in one process."""
    return remembered(task, ("validation", task.scenario.reward_scale), lambda: _find(task))


def _find(task: Task) -> Baselines:
    source, played, notes = BaselineSource(task), {}, []
    planners = [name for name in ("plan", "optimal", "clairvoyant") if name in source.found]
    try:
        for name in (*ORIGINS.values(), *planners):
            episodes = source.played({name: source.found[name]}, **validation_episodes(task))
            played[name] = replace(episodes[name], trajectories=None)
    except SolverError as error:
        notes.append(f"There is no score, because no optimum was found: {error}")
    plan = source.found[planners[0]].policy if planners[0] in played else None
    return Baselines(source.fixed, plan, played, notes)
