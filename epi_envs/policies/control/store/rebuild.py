"""Keeping the stored plans in step with the bundled scenarios."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import BUILT_IN, create_task, declaration
from epi_envs.errors import InputError
from epi_envs.policies.control.open_loop.solver import Solver
from epi_envs.policies.control.plan import Plan, continuous_form, played
from epi_envs.policies.control.store import files as store

# A stored plan is found once and used often, so local search gets this many times its usual work.
_EFFORT = 3


def bundled_tasks() -> Iterator[Task]:
    """Each bundled scenario under each reward, with discrete actions."""
    for name in BUILT_IN:
        model = declaration(name)
        for scenario in scenario_names(model):
            for reward in ("net-cost", *model.rewards):
                yield create_task(model, scenario=scenario, reward=reward)


def rebuild(task: Task, again: bool = False) -> list[Plan]:
    """Store the discrete and the continuous plan, unless both are current and not wanted `again`.

    The plans stored before are among the starts, so solving again can only gain.
    """
    forms = [task, continuous_form(task)]
    before = [store.read(store.path_of(form)) for form in forms]
    stale = [
        old.get("fingerprint") != form.fingerprint for old, form in zip(before, forms, strict=True)
    ]
    if not again and not any(stale):
        return []
    hints = np.empty((0, task.steps, len(task.levers)))
    for form, old in zip(forms, before, strict=True):
        if len(old.get("actions", ())) == task.steps:
            with suppress(InputError):  # the actions themselves may have changed
                hints = np.vstack([hints, [played(form, np.array(old["actions"]), "").levels]])
    solver = Solver(task, hints=hints, effort=_EFFORT)
    plans = [solver.discrete_plan(), solver.continuous_plan()]
    for form, plan in zip(forms, plans, strict=True):
        store.store(form, plan)
    return plans
