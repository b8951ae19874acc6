"""Trying out many plans at once, from any state and under any parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.intrinsics import VECTOR
from epi_envs.engine.simulation.threads import in_parts, threads_for
from epi_envs.engine.symbolic.expr import Expr, evaluate
from epi_envs.policies.control.shooting import loops
from epi_envs.policies.control.shooting import programs as rows
from epi_envs.policies.control.shooting.space import Free, Space

_NO_TRACE = np.empty((0, 0, 0, 0))


@dataclass(frozen=True)
class InitialState:
    """Where plans start, as `points` and `parameters` [group, member, row].

    Each group has its own plans, which are judged by their mean over the group's members. Only the
    parameters whose numbers are in `varied` have rows, and the others are `shared`. `changes`
    [group] is how often the levers may still change, if that is capped.
    """

    points: np.ndarray
    parameters: np.ndarray
    varied: np.ndarray
    shared: np.ndarray
    changes: np.ndarray | None
    levers: int
    compartments: int
    tallied: int

    @property
    def levels(self) -> np.ndarray:
        """[group, lever]"""
        return self.points[:, 0, rows.LEVERS : rows.LEVERS + self.levers]

    @property
    def state(self) -> np.ndarray:
        """[group, member, compartment]"""
        return self.points[..., rows.LEVERS + 2 * self.levers :][..., : self.compartments]

    @property
    def tallies(self) -> np.ndarray:
        """[group, member, tally]"""
        first = rows.LEVERS + 2 * self.levers + self.compartments
        return self.points[..., first : first + self.tallied]

    def groups(self, chosen: np.ndarray) -> InitialState:
        changes = None if self.changes is None else self.changes[chosen]
        points, parameters = self.points[chosen], self.parameters[chosen]
        return replace(self, points=points, parameters=parameters, changes=changes)

    def is_uniform(self) -> bool:
        """Whether all groups are the same."""
        parts = (self.points, self.parameters, self.changes)
        return all(x is None or (x == x[:1]).all() for x in parts)

    def thinned(self, members: int) -> InitialState:
        """With only the first `members` of each group, or for 1 with their mean."""
        points, parameters = (
            x[:, :members] if members > 1 else x.mean(axis=1, keepdims=True)
            for x in (self.points, self.parameters)
        )
        return replace(self, points=points, parameters=parameters)


class Shooter:
    """`work` counts the vector operations done so far, by which searches limit themselves.

    One with `tallies` knows no costs. It follows the state, and integrates those rates.
    """

    def __init__(self, task: Task, free: Free = None, tallies: Sequence[Expr] | None = None):
        self.task, self.space = task, Space(task, free)
        tallies = None if tallies is None else tuple(tallies)
        self._programs = rows.programs_for(task, tallies)
        self.settings = rows.ShootingSettings(
            1.0, task.scenario.substeps / task.scenario.step_length
        )
        self.stakes = 1.0
        self._room = 256
        self.work = 0

    def tuned(self, **settings: float) -> Shooter:
        """A copy with these of its `settings` changed."""
        other = copy(self)
        other.settings = self.settings._replace(**settings)
        return other

    def playing(self, task: Task) -> Shooter:
        """A copy for `task`, which may differ from its own only in the actions that it allows."""
        other = copy(self)
        other.task, other.space = (
            task,
            Space(task, list(compress(task.model.levers, self.space.free))),
        )
        return other

    def within(self, space: Space) -> Self:
        """A copy that seeks its plans in `space`."""
        other = copy(self)
        other.space = space
        return other

    def initial_state(
        self,
        values: Values | None = None,
        state: np.ndarray | None = None,
        step: float = 0,
        levels: np.ndarray | None = None,
        spent: np.ndarray | float = 0.0,
        changes: np.ndarray | int | None = None,
    ) -> InitialState:
        """By default the task's own start. `changes` may vary by group, and all else but `step` by
        [group, member]."""
        task, equations = self.task, self.task.equations
        given = {p: (values or task.values)[p.value] for p in equations.parameters}
        if state is None:
            state = np.stack(np.broadcast_arrays(*(given[x] for x in equations.start)), axis=-1)
        varied = {i: x for i, x in enumerate(given.values()) if isinstance(x, np.ndarray)}
        shared = np.array([0 if i in varied else x for i, x in enumerate(given.values())], float)
        shape = np.broadcast_shapes((1, 1), state.shape[:-1], *(x.shape for x in varied.values()))
        parameters = np.empty((*shape, len(varied)))
        for row, value in enumerate(varied.values()):
            parameters[..., row] = value
        if (changes := task.max_changes if changes is None else changes) is not None:
            changes = np.broadcast_to(changes, shape[:1])
        points = np.zeros((*shape, self._programs.point_rows))
        initial = InitialState(
            points, parameters, np.array(list(varied), np.intp), shared, changes,
            len(task.levers), state.shape[-1], self._programs.tallies,
        )  # fmt: skip
        time = step * task.scenario.step_length
        points[..., rows.CLOCK], points[..., rows.SPENT] = time, spent
        points[..., rows.WEIGHT] = np.exp(-evaluate([equations.discount], given)[0] * time)
        now = self.space.initial if levels is None else levels
        points[..., rows.LEVERS : rows.LEVERS + initial.levers] = now
        initial.state[:] = state
        return initial

    def objective(self, initial: InitialState, positions: np.ndarray) -> np.ndarray:
        """[group, plan], but for a constant. Plans are cut to the budget as the simulator would."""
        return _objective(self._shoot(initial, positions, outright=False, capped=True)[0])

    def objective_of_levels(self, initial: InitialState, levels: np.ndarray) -> np.ndarray:
        return _objective(self._shoot(initial, levels, capped=True)[0])

    def gradients(self, initial: InitialState, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What uncut `levels` spend [group, plan], and derivatives [kind, *levels.shape].

        The kinds are the objective and, under a budget, the spending.
        """
        ends, gradients = self._shoot(initial, levels, kinds=self._kinds)
        if not np.isfinite(gradients.sum()):
            gradients[~np.isfinite(gradients)] = 0
        return ends[..., rows.SPENT].mean(axis=2), gradients

    def adjoint(self, initial: InitialState, levels: np.ndarray) -> Adjoint:
        """All that is known of one uncut plan, `levels` [step, lever], from a single start."""
        width, first = initial.points.shape[2], rows.LEVERS + 2 * initial.levers
        trace = np.empty((self._kinds, 2, len(levels), width))
        ends, gradients = self._shoot(initial, levels[None, None], width, self._kinds, trace)
        end = ends[0, 0, 0]
        totals = np.array([end[rows.COST] + end[rows.CLOSING], end[rows.SPENT]])[: self._kinds]
        state = slice(first, first + initial.compartments)
        states = np.vstack([trace[0, 0], end])[:, state]
        return Adjoint(totals, gradients[:, 0, 0], states, trace[:, 1, :, state])

    def after(self, initial: InitialState, positions: np.ndarray) -> InitialState:
        """Where one step at `positions` [group, lever] leads."""
        plans, width = positions[:, None, None], initial.points.shape[2]
        ends, _ = self._shoot(initial, plans, width, outright=False, capped=True)
        return replace(initial, points=ends[:, 0])

    def after_levels(self, initial: InitialState, levels: np.ndarray) -> InitialState:
        """Where one step at `levels` [group, lever] leads, whatever the budget."""
        ends, _ = self._shoot(initial, levels[:, None, None], initial.points.shape[2])
        return replace(initial, points=ends[:, 0])

    def stiffness(self, levels: np.ndarray) -> tuple[int, int]:
        """For an episode at `levels` [step, lever], the most substeps of a step, and the work."""
        initial, taken, before = self.initial_state(), [0], self.work
        for held in levels:
            initial = self.after_levels(initial, held[None])
            taken.append(int(initial.points[0, 0, rows.SUBSTEPS]))
        return max(int(np.diff(taken).max()), 1), self.work - before

    def steadied(self, substeps: int) -> Shooter:
        """With at least `substeps` a step. While no plan needs more, costs are smooth in levels."""
        return self.tuned(least_pace=substeps / self.task.scenario.step_length)

    @property
    def _kinds(self) -> int:
        return 1 if self.task.budget is None else 2

    def _shoot(
        self,
        initial: InitialState,
        plans: np.ndarray,
        width: int = rows.CLOSING + 1,
        kinds: int = 0,
        trace: np.ndarray = _NO_TRACE,
        outright: bool = True,
        capped: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first `width` rows of the last points, and `kinds` of gradient."""
        task, programs = self.task, self._programs
        budget = task.budget if capped and task.budget is not None else np.inf
        plans = np.require(plans, float, ("C", "W"))
        ends = np.empty((*plans.shape[:2], initial.points.shape[1], width))
        shared = np.zeros(programs.parameter_rows)
        first = programs.first_setting + len(self.settings)
        shared[programs.first_setting : first] = self.settings
        shared[first : first + len(initial.shared)] = initial.shared
        points, varying = map(np.ascontiguousarray, (initial.points, initial.parameters))
        starts = loops.Starts(points, shared, first + initial.varied, varying)
        tried = loops.Plans(plans, self.space.coding, outright, float(budget))
        blocks = math.ceil(plans.shape[0] * plans.shape[1] / VECTOR)
        work = blocks * points.shape[1] * plans.shape[2] * programs.substep_size * (1 + 3 * kinds)
        threads = threads_for(work, blocks)

        def run(thread: int, first: int, end: int) -> int:
            return loops.shoot(programs.addresses, starts, tried, results, self._room, (first, end))

        while True:
            results = loops.Results(ends, np.zeros((kinds, *plans.shape)), trace)
            taken = in_parts(run, blocks, threads)
            if min(taken) >= 0:
                self.work += sum(taken) * programs.substep_size
                return ends, results.gradients
            self._room *= 2


@dataclass(frozen=True)
class Adjoint:
    """`totals` [kind] are the objective and, under a budget, the spending. Their derivatives are
    `slopes` [kind, step, lever] by the levels, and `costates` [kind, step, compartment] by the
    state at each step's start. `states` is [step + 1, compartment]."""

    totals: np.ndarray
    slopes: np.ndarray
    states: np.ndarray
    costates: np.ndarray


def _objective(ends: np.ndarray) -> np.ndarray:
    means = (ends[..., rows.COST] + ends[..., rows.CLOSING]).mean(axis=2)
    return np.where(np.isfinite(means), means, np.inf)


def best_of(plans: np.ndarray, objectives: np.ndarray) -> np.ndarray:
    """Each group's best plan, and the earliest of those that tie, as [group, 1, step, lever]."""
    return plans[np.arange(len(plans)), objectives.argmin(axis=1), None]
