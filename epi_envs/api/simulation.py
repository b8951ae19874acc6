"""`simulate` and `optimal_plan`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epi_envs.analysis.baselines import BaselineSource
from epi_envs.analysis.comparison import check_episodes, episode_count
from epi_envs.api.policies import Entrants, GivenPolicy, GivenWrappers, checked_schedule
from epi_envs.api.progress import Progress, shown
from epi_envs.api.tasks import Env, task_of
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.spaces import action_space
from epi_envs.errors import InputError, unknown
from epi_envs.policies import control
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import recorded, rollout
from epi_envs.policies.trained.recurrent_state import RecurrentState


def simulate(
    env: Env,
    policy: "GivenPolicy | None" = None,
    episodes: int = 1,
    seed: int = 0,
    wrappers: GivenWrappers = None,
    *,
    progress: bool | Progress = True,
    **keywords: Any,
) -> pd.DataFrame:
    """Play one policy, and give a row for each episode and step.

    The columns are `episode` and `step`, counted from 0, then `time` and each compartment at the
    end of the step, each lever's level during it, and the step's `reward` and `info`. Costs are
    discounted and a head, so an episode's `net_cost` sums to the figure of `evaluate`.

    - `policy`: any that `evaluate` takes, or the name of one that it shows, such as `"optimal"`,
      `"ppo"` or `"current-practice"`. By default, doing nothing.
    - `env`, `episodes`, `seed`, `wrappers`, `progress`, `**keywords`: as in `evaluate`.
    """
    task = task_of(env, **keywords)
    check_episodes(episodes, seed)
    episode_count(task, episodes)  # it raises where they would not fit in memory
    with shown(progress) as tell:
        tell("Preparing the policy")
        chosen = _one_policy(task, "none" if policy is None else policy, wrappers)
        played = rollout(
            task, chosen, episodes, seed, record=True,
            on_step=lambda at: tell(f"Playing step {at.steps_taken} of {task.steps}"),
        )  # fmt: skip
    path, model = recorded(played), task.model
    results = dict(path.results)
    step, episode = np.indices(path.levels.shape[:2])
    declared = dict(zip(model.compartments, np.moveaxis(path.states[1:], -1, 0), strict=True))
    declared |= zip(model.levers, np.moveaxis(path.levels, -1, 0), strict=True)
    clock: dict[str, Any] = {"episode": episode, "step": step, "time": results.pop("time")}
    # A model may have taken one of these names itself.
    before, after = ({k + "_" * (k in declared): v for k, v in x.items()} for x in (clock, results))
    columns: dict[str, Any] = before | declared | after
    return pd.DataFrame({name: np.ravel(x, "F") for name, x in columns.items()})


def _one_policy(task: Task, policy: GivenPolicy, wrappers: GivenWrappers) -> Policy:
    if isinstance(policy, str) and wrappers is None:
        source = BaselineSource(task)
        known, agents = source.found | source.on_request | source.named, source.shipped
        if policy in (*known, *agents):
            return known[policy].policy if policy in known else agents[policy]
        if policy.replace("-", "_").isidentifier() and not Path(policy).exists():
            raise unknown("policy", policy, [*known, *agents])
    entrants = Entrants(task)
    (made,) = entrants.named({"policy": policy}, wrappers).values()
    entrants.warn()
    return made


class OptimalPlan(Replay):
    """The best plan known. It is a policy, with Stable-Baselines3's `predict`.

    - `net_cost`: a head. Under uncertainty, the mean over the default episodes of `evaluate`.
    - `levels`: a DataFrame with a row for each step and a column for each lever.
    - `actions`: the environment's action in each step.
    - `method`, `notes`: how it was found and what is proved, and what went wrong on the way.
    """

    description = "a given plan"

    def __init__(self, task: Task, plan: control.Plan):
        super().__init__(plan.actions)
        self._task, self.method, self.notes = task, plan.method, plan.notes
        self._clock = list(Simulator(task).bounds).index("time")
        self.net_cost = float(rollout(task, self, episode_count(task)).totals["net_cost"].mean())
        self.levels = pd.DataFrame(plan.levels, columns=list(task.model.levers)).rename_axis("step")

    def predict(
        self,
        observation: ArrayLike,
        state: RecurrentState | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, RecurrentState | None]:
        """The action for the time in one observation, or the actions for a batch, and `state`."""
        steps = np.rint(np.asarray(observation)[..., self._clock] * len(self.actions)).astype(int)
        return self.actions[np.minimum(steps, len(self.actions) - 1)], state

    def suited_to(self, task: Task) -> Policy:
        mine = self._task
        if _frame(mine) != _frame(task):
            raise InputError(
                f"This plan of {mine.model.name} has other levers or steps than the task: "
                f"{_frame(mine)}, and not {_frame(task)}."
            )
        if task.levers == mine.levers and action_space(task) == action_space(mine):
            return self
        return checked_schedule(task, self.levels.to_numpy(), "The plan", [])

    def __repr__(self) -> str:
        changes = self.levels[self.levels.diff().ne(0).any(axis=1)]
        return (
            f"A plan for {self._task.model.name} with a net cost of {self.net_cost:,.6g} a head.\n"
            f"{self.method}\nThe steps in which its levels change:\n{changes!r}"
        )


def _frame(task: Task) -> dict[str, Any]:
    return {
        "levers": list(task.model.levers),
        "steps": task.steps,
        "step_length": task.scenario.step_length,
    }


def optimal_plan(
    env: Env,
    *,
    levers: Sequence[str] | None = None,
    progress: bool | Progress = True,
    **keywords: Any,
) -> OptimalPlan:
    """The best plan known in the environment's own actions, within its budget and limits.

    For an uncertain task it is `plan` of `evaluate`, which is tuned on the priors and looks at no
    observation. It is not told a `world`, though its `net_cost` is that in the world. Raises
    `SolverError` where no plan is found.

    - `levers`: the only ones that may leave their lowest level. Without uncertainty only.
    - `env`, `progress`, `**keywords`: as in `evaluate`.
    """
    task = task_of(env, **keywords)
    with shown(progress) as tell:
        tell("Finding the optimal plan")
        if levers is not None:
            free = [levers] if isinstance(levers, str) else levers
            return OptimalPlan(task, control.optimal_plan(task.assumed, free))
        return OptimalPlan(task, BaselineSource(task).blind_plan)
