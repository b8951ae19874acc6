"""The episodes on which checkpoints are chosen, and how the baselines fare on them."""

from dataclasses import dataclass, field
from typing import Any

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.errors import SolverError
from epi_envs.policies import control
from epi_envs.policies.agent import Measured
from epi_envs.policies.baselines import best_fixed, do_nothing
from epi_envs.policies.policy import Policy, Steer
from epi_envs.policies.rollout import Episodes, play
from epi_envs.policies.scores import share_of_gap

UNCERTAIN_EPISODES = 128


def validation_episodes(task: Task) -> dict[str, Any]:
    episodes = UNCERTAIN_EPISODES if task.uncertain else 1
    return {"episodes": episodes, "seed": seed_for(Purpose.VALIDATION)}


def validate(task: Task, policy: Policy) -> Episodes:
    return play(task, policy, **validation_episodes(task))


@dataclass(frozen=True)
class Baselines:
    """`plan` is the optimum without uncertainty. If none was found, `notes` say why."""

    fixed: Steer
    plan: Policy | None
    played: dict[str, Episodes]
    notes: list[str] = field(default_factory=list)

    def measure(self, episodes: Episodes) -> Measured:
        means = {name: float(played.objective.mean()) for name, played in self.played.items()}
        objective = float(episodes.objective.mean())
        best = means.get("clairvoyant", means.get("optimal"))
        score, gain = (
            None if best is None else share_of_gap(objective, means[name], best)
            for name in ("none", "best-fixed")
        )
        return Measured(
            episodes=len(episodes.objective),
            objective=objective,
            net_cost=float(episodes.totals["net_cost"].mean()),
            score=score,
            gain=gain,
            baselines=means,
        )


# A sweep trains on the same task many times in one process.
_found: dict[str, Baselines] = {}


def baselines_of(task: Task) -> Baselines:
    key = f"{task.fingerprint} {task.scenario.reward_scale}"
    if key not in _found:
        _found[key] = _find(task)
    return _found[key]


def _find(task: Task) -> Baselines:
    fixed, plan, notes = best_fixed(task), None, []
    played = {"none": validate(task, do_nothing(task)), "best-fixed": validate(task, fixed)}
    try:
        plan = control.optimal_plan(task.nominal).policy()
        played["plan" if task.uncertain else "optimal"] = validate(task, plan)
        if task.uncertain:
            played["clairvoyant"] = validate(task, control.Clairvoyant(task))
    except SolverError as error:
        notes.append(f"There is no score, because no optimum was found: {error}")
    return Baselines(fixed, plan, played, notes)
