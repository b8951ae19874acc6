"""Trying out many plans at once, from any state and under any parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import evaluate
from epi_envs.policies.control.trials import loops
from epi_envs.policies.control.trials import programs as rows
from epi_envs.policies.control.trials.space import Free, Space


@dataclass(frozen=True)
class Outset:
    """Where plans start, as `points` and `parameters` [group, member, row].

    Each group has its own plans, which are judged by their mean over the group's members.
    """

    points: np.ndarray
    parameters: np.ndarray
    levers: int

    @property
    def levels(self) -> np.ndarray:
        """[group, lever]"""
        return self.points[:, 0, rows.LEVERS : rows.LEVERS + self.levers]

    @property
    def state(self) -> np.ndarray:
        """[group, member, compartment]"""
        return self.points[..., rows.LEVERS + 2 * self.levers :]

    def groups(self, chosen: np.ndarray) -> Outset:
        return replace(self, points=self.points[chosen], parameters=self.parameters[chosen])


class Shooter:
    """`work` counts the vector operations done so far, by which searches limit themselves."""

    def __init__(self, task: Task, free: Free = None):
        self.task, self.space = task, Space(task, free)
        scenario = task.scenario
        self._programs = rows.programs_for(task.equations, scenario.substeps / scenario.step_length)
        self._room = 256
        self.work = 0

    def outset(
        self,
        values: Values | None = None,
        state: np.ndarray | None = None,
        step: int = 0,
        levels: Any = None,
        spent: Any = 0.0,
    ) -> Outset:
        """By default the task's own start. All but `step` may vary by [group, member]."""
        task, equations = self.task, self.task.equations
        given = {p: (values or task.values)[p.value] for p in equations.parameters}
        if state is None:
            state = np.stack(np.broadcast_arrays(*(given[x] for x in equations.start)), axis=-1)
        shapes = [(1, 1), state.shape[:-1], *map(np.shape, given.values())]
        shape, levers = np.broadcast_shapes(*shapes), len(task.levers)
        parameters = np.empty((*shape, len(given)))
        for row, value in enumerate(given.values()):
            parameters[..., row] = value
        points = np.zeros((*shape, rows.LEVERS + 2 * levers + state.shape[-1]))
        time = step * task.scenario.step_length
        points[..., rows.CLOCK], points[..., rows.SPENT] = time, spent
        points[..., rows.WEIGHT] = np.exp(-evaluate([equations.discount], given)[0] * time)
        now = self.space.initial if levels is None else levels
        points[..., rows.LEVERS : rows.LEVERS + levers] = now
        points[..., rows.LEVERS + 2 * levers :] = state
        return Outset(points, parameters, levers)

    def objective(self, outset: Outset, positions: np.ndarray) -> np.ndarray:
        """[group, plan], but for a constant. Plans are cut to the budget as the simulator would."""
        ends, _ = self._shoot(outset, positions, self.space.coding, rows.CLOSING + 1, capped=True)
        return _objective(ends)

    def objective_of_levels(self, outset: Outset, levels: np.ndarray) -> np.ndarray:
        shares, coding = self.space.shares(levels), self.space.by_share
        return _objective(self._shoot(outset, shares, coding, rows.CLOSING + 1, capped=True)[0])

    def gradients(self, outset: Outset, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What uncut `levels` spend [group, plan], and derivatives [kind, *levels.shape].

        The kinds are the objective and, under a budget, the spending.
        """
        kinds = 1 if self.task.budget is None else 2
        shares, coding = self.space.shares(levels), self.space.by_share
        ends, gradients = self._shoot(outset, shares, coding, rows.SPENT + 1, kinds=kinds)
        gradients[~np.isfinite(gradients)] = 0
        return ends[..., rows.SPENT].mean(axis=2), gradients / ends.shape[2]

    def after(self, outset: Outset, positions: np.ndarray) -> Outset:
        """Where one step at `positions` [group, lever] leads."""
        plans, width = positions[:, None, None], outset.points.shape[2]
        ends, _ = self._shoot(outset, plans, self.space.coding, width, capped=True)
        return replace(outset, points=ends[:, 0])

    def after_levels(self, outset: Outset, levels: np.ndarray) -> Outset:
        """Where one step at `levels` [group, lever] leads, whatever the budget."""
        plans, width = self.space.shares(levels)[:, None, None], outset.points.shape[2]
        return replace(
            outset, points=self._shoot(outset, plans, self.space.by_share, width)[0][:, 0]
        )

    def stiffness(self, levels: np.ndarray) -> tuple[int, int]:
        """For an episode at `levels` [step, lever], the most substeps of a step, and the work."""
        outset, taken, before = self.outset(), [0], self.work
        for held in levels:
            outset = self.after_levels(outset, held[None])
            taken.append(int(outset.points[0, 0, rows.SUBSTEPS]))
        return max(int(np.diff(taken).max()), 1), self.work - before

    def _shoot(
        self,
        outset: Outset,
        plans: np.ndarray,
        coding: np.ndarray,
        width: int,
        capped: bool = False,
        kinds: int = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first `width` rows of the last points, and `kinds` of gradient."""
        task, programs = self.task, self._programs
        budget = task.budget if capped and task.budget is not None else np.inf
        plans = np.ascontiguousarray(plans, float)
        ends = np.empty((*plans.shape[:2], outset.points.shape[1], width))
        while True:
            gradients = np.zeros((kinds, *plans.shape))
            taken = loops.shoot(
                programs.addresses, np.ascontiguousarray(outset.points),
                np.ascontiguousarray(outset.parameters), programs.parameter_rows, plans, coding,
                float(task.scenario.step_length), budget, self._room, ends, gradients,
            )  # fmt: skip
            if taken >= 0:
                self.work += taken * programs.substep_size
                return ends, gradients
            self._room *= 2


def _objective(ends: np.ndarray) -> np.ndarray:
    means = (ends[..., rows.COST] + ends[..., rows.CLOSING]).mean(axis=2)
    return np.where(np.isfinite(means), means, np.inf)


def best_of(plans: np.ndarray, objectives: np.ndarray) -> np.ndarray:
    """Each group's best plan, and the earliest of those that tie, as [group, 1, step, lever]."""
    return plans[np.arange(len(plans)), objectives.argmin(axis=1), None]
