"""How a task's strata share one network."""

from collections.abc import Sequence

from epi_envs.engine.problem.declaration import InStratum
from epi_envs.engine.problem.division import Division, Places, lever_dimension
from epi_envs.engine.problem.task import Task
from epi_envs.envs.memory import Recall
from epi_envs.errors import InputError
from epi_envs.policies.trained.sharing import Sharing


def is_regional(task: Task) -> bool:
    """Whether strata that are alike set all the levers, and bear costs of their own."""
    if (dimension := lever_dimension(task)) is None or dimension not in task.equations.accounts:
        return False
    division = Division.of(task, dimension)
    return division.alike and not division.levers.national


def division_of(task: Task, recall: Recall | None = None) -> Division:
    """Raises unless one network can serve its strata."""
    if (dimension := lever_dimension(task)) is None:
        raise InputError(f"shared=true needs levers by stratum, and {task.model.name} has none.")
    division = Division.of(task, dimension, recall.columns if recall else ())
    if not division.alike:
        raise InputError(
            f"With shared=true, every {dimension} needs the same observations and the same "
            f"choices for its levers. Make them alike in the scenario, or set shared=false."
        )
    return division


def actor_sharing(task: Task, recall: Recall | None, wanted: Sequence[int] | None) -> Sharing:
    """Over the `wanted` entries, or all. The first stratum also sets the levers of none."""
    division = division_of(task, recall)
    seen, levers = division.entries, division.levers
    kept = set(wanted or sum(seen.own, seen.national))
    common, *own = (tuple(i for i in its if i in kept) for its in (seen.national, *seen.own))
    sets = levers.own[0] + levers.national, *levers.own[1:]
    setters = {i: (at, place) for at, its in enumerate(sets) for place, i in enumerate(its)}
    return Sharing(own=tuple(own), common=common, levers=tuple(setters[i] for i in sorted(setters)))


def critic_sharing(task: Task, drawn: int) -> Sharing:
    """Over the compartments, so many `drawn` values, and the compartments again."""
    division, compartments = division_of(task), list(task.model.compartments.values())
    parts = [*compartments, *[InStratum()] * drawn, *compartments]
    places = Places.of(parts, division.dimension, division.labels)
    return Sharing(own=places.own, common=places.national)


def cost_keys(task: Task) -> list[str]:
    """The entries of `info` with each stratum's part of the reward, where that has parts."""
    accounts = task.equations.accounts.get(division_of(task).dimension, {})
    return [] if task.equations.own_reward else [account.key for account in accounts.values()]
