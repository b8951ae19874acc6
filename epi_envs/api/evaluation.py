"""`evaluate`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from epi_envs.analysis.cache import cache_folder
from epi_envs.analysis.comparison import compare
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.sensitivity import check_draws
from epi_envs.api.policies import Entrants, GivenPolicies, GivenWrappers, apart_from_baselines
from epi_envs.api.progress import Progress, shown
from epi_envs.api.result import Result
from epi_envs.api.tasks import Env, name_of, task_of
from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.engine.problem.task import FLAGS, Task
from epi_envs.envs.registry import Registration, find
from epi_envs.policies.agent import Agent
from epi_envs.tables import TableOptions


def evaluate(
    env: Env,
    policies: GivenPolicies = None,
    episodes: int | None = None,
    seed: int = 0,
    skip: str | Iterable[str] = (),
    wrappers: GivenWrappers = None,
    *,
    stages: int | None = None,
    rules: int | None = None,
    each_lever: bool = False,
    draws: int | None = None,
    frontier: bool | Sequence[float] = False,
    table_options: TableOptions | None = None,
    cache: bool = True,
    progress: bool | Progress = True,
    **keywords: Any,
) -> Result:
    """Score your policies beside the baselines, the shipped agents and the optimum.

    All play the same episodes: those of `gym.make_vec(id, episodes).reset(seed=seed)`. Under a
    `world`, all are made for the scenario as it is assumed, and only `clairvoyant` is told.

    - `env`: a name, a Gymnasium id, `module:Id` or a declared `Model`.
    - `policies`: one policy, a list, or a dict of them by name. A policy is a function from one
      observation to an action, an object with Stable-Baselines3's `predict`, a dict of lever
      levels, a DataFrame with a column for each lever, a plan from `optimal_plan`, or the path of
      a run, a schedule, or a saved rule or staged plan. A dict with a function or model for each
      agent of `parallel_env` is one policy too. The name of a baseline that is not shown unasked,
      such as `"national"` on `covid-ages`, adds it.
    - `episodes`, `seed`: for an uncertain task. By default 200 episodes, or 100 or 20 for a
      larger model. Any other task has one.
    - `skip`: names of policies to leave out, such as `"mpc"`.
    - `wrappers`: what your functions and models were trained behind. A function from an
      environment to a wrapped one, a list of them (innermost first), a wrapped `VecEnv`, or a
      dict of any of these by policy. By default, the `VecNormalize` and `VecFrameStack` that an
      SB3 model still holds.
    - `stages`, `rules`: the most stages of `staged` and rows of `rule`. By default 4 and 8.
    - `each_lever`: add the best plan for each lever used alone.
    - `draws`: for the sensitivity analysis, or 0 for none. By default only `write_report` makes it.
    - `frontier`: find the best plan at 0 to 8 times the `wtp`, or at each value given.
    - `table_options`: how to read schedule files that are ambiguous.
    - `cache`: whether to read and store the baselines' results.
    - `progress`: whether long work is shown on standard error, or a function that hears of it.
    - `**keywords`: those of `gym.make`.
    """
    task = task_of(env, **keywords)
    if draws:
        check_draws(draws)
    wtps = () if isinstance(frontier, bool) else tuple(frontier)
    for wtp in wtps:
        task.with_params({"wtp": wtp})
    skipped = [skip] if isinstance(skip, str) else skip or ()
    skipped = [part.strip() for given in skipped for part in given.split(",")]
    entrants = Entrants(task, table_options)
    policies, also = apart_from_baselines(policies)
    given = entrants.named(policies, wrappers)
    given |= entrants.shipped(given, skipped)

    with shown(progress) as tell:
        comparison = compare(
            task, given, episodes, seed, skip=skipped, also=also, each_lever=each_lever,
            progress=tell, stages=stages, rules=rules,
            cache_folder=cache_folder() if cache else None,
        )  # fmt: skip
        comparison.notes[:0] = entrants.notes
        evaluation = Evaluation(comparison)
        if draws:
            tell("Varying the parameters")
            evaluation.add_sensitivity(draws)
        if frontier is True or wtps:
            tell("Finding the frontier")
            evaluation.add_frontier(wtps)
    return Result(name_of(env, task), evaluation, draws is None, progress)


def trained_task(agent: Agent, entry: Registration | None, keywords: Mapping[str, Any]) -> Task:
    """The task that `agent` was trained on, under the `keywords` and environment that are given."""
    if entry and entry.task().model.name != agent.card.model:
        agent.check_fits(entry.task())
    trained = agent.task()
    own = find(agent.card.env)
    settings = trained.keywords()
    if entry and entry != own:
        settings |= dict.fromkeys(FLAGS, False) | entry.presets
    if "scenario" in keywords:
        if trained.reward == trained.scenario.reward:
            del settings["reward"]  # it came with the old scenario, so it goes with it
        return own.task(**settings | dict(keywords))
    bundled = (
        name
        for name in scenario_names(trained.model)
        if own.task(scenario=name).scenario == trained.scenario
    )
    task = own.task(**settings | dict(keywords))
    return replace(task, scenario_name=next(bundled, "as in the run"))
