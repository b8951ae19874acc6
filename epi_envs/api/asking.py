"""How a policy is asked what it would do from today on."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from epi_envs.api.controller import Controller
from epi_envs.api.policies import GivenPolicy
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError, option
from epi_envs.estimation.today import Today
from epi_envs.policies.agent import Agent, all_shipped, open_agent
from epi_envs.policies.trained.cards import Algorithm


def levels_ahead(today: Today, policy: GivenPolicy, steps: int) -> np.ndarray:
    """[step, lever]: what `policy` sets from today on, if the epidemic takes its central course.

    The last levels hold beyond the scenario's end.
    """
    task, agent = today.task, _agent(today.base, policy)
    trained_on = agent and agent.task().scenario
    if agent and trained_on and trained_on.under_way is None:
        controller, told = _caught_up(today, agent)
    elif agent and trained_on and trained_on.start_time != task.scenario.start_time:
        raise _not_offered(agent, "was trained on the scenario of another day")
    else:
        controller, told = Controller(task, agent or policy), {}
    levels = [list(controller.decide(**told).values())]
    if steps > 1:
        central = Simulator(replace(task, stochastic=False, randomize=False, robust=False))
        central.reset(0)
    while len(levels) < min(steps, task.steps) and controller.steps_taken < controller.horizon:
        central.step_levels([levels[-1]])
        counts = dict(zip(controller.series, central.reports[0], strict=True))
        levels.append(list(controller.decide(counts).values()))
    return np.pad(levels, [(0, steps - len(levels)), (0, 0)], "edge")


def _agent(base: Task, policy: GivenPolicy) -> Agent | None:
    """The agent that `policy` stands for, if it does."""
    if isinstance(policy, str) and policy in {*get_args(Algorithm)} - {*base.scenario.policies}:
        shipped = [each for each in all_shipped(base.model.name) if each.algorithm == policy]
        if shipped:
            return max(shipped, key=lambda each: each.task().fingerprint == base.fingerprint)
    if isinstance(policy, str | os.PathLike) and Path(policy).is_dir():
        return open_agent(policy)
    return policy if isinstance(policy, Agent) else None


def _caught_up(today: Today, agent: Agent) -> tuple[Controller, dict[str, Any]]:
    """An agent that has heard all reports but the last, and what to tell it of those."""
    nowcast, task = today.nowcast, today.base
    record, delays = nowcast.record, {x.name: x.settings.delay for x in task.reports}
    own = {x.measure.report: i for i, x in enumerate(record.targets)}
    if agent.task().fingerprint != task.fingerprint:
        raise _not_offered(agent, "was trained on another task than this one")
    if today.steps_left is None or nowcast.first_step:
        raise _not_offered(
            agent, "was trained on its scenario's dates, from their start, and the data have others"
        )
    if record.length != task.scenario.step_length or any(
        name not in own or record.targets[own[name]].delay != delays[name] for name in delays
    ):
        raise _not_offered(
            agent, f"needs a report of {', '.join(delays)} in each step, as late as it is used to"
        )
    controller, told = Controller(task, agent), dict[str, Any]()
    for counts, levels in zip(record.counts / record.parts, record.levels, strict=True):
        controller.decide(**told)
        applied = dict(zip(task.model.levers, levels.tolist(), strict=True))
        told = {"reports": {name: counts[own[name]] for name in delays}, "applied": applied}
    return controller, told


def _not_offered(agent: Agent, why: str) -> InputError:
    return InputError(
        f"The agent {agent.algorithm} {why}, so it is not offered. Use {option('policy', 'mpc')}, "
        f"or train one on today's scenario."
    )
