"""From what a user gives as `env` to a task."""

from typing import Any

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import ENTRIES, find, make_task
from epi_envs.errors import InputError

Env = str | Model | Task


def task_of(env: Env, **keywords: Any) -> Task:
    """The task of a name, an id, `module:Id` or a declared model, under `gym.make`'s keywords."""
    keywords.pop("render_mode", None)  # it is one of them, but changes no task
    if isinstance(env, Task):
        if keywords:
            raise InputError(f"A task has its keywords already. Leave out {', '.join(keywords)}.")
        return env
    if not isinstance(env, str | Model):
        raise InputError(
            f'env must be a name such as "hcv", an id such as "epi/HCV-v0" or a declared Model, '
            f"not a {type(env).__name__}. Give the keywords of gym.make beside it."
        )
    return make_task(env, **keywords)


def name_of(env: Env, task: Task) -> str:
    """The name that `epi-envs list` shows, or that of the model where it is not registered."""
    if isinstance(env, str):
        return find(env).name
    form = "-uncertain" if task.uncertain else "-continuous" * task.continuous
    form = "-robust" if task.robust else form
    return task.model.name + form * (task.model.name + form in ENTRIES)
