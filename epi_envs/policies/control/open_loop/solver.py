"""The whole search for one task's best plan, and the account of how it went."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.intrinsics import VECTOR
from epi_envs.errors import SolverError
from epi_envs.policies.control.open_loop.direct import Attempt, Programme
from epi_envs.policies.control.open_loop.dynamic import dynamic_plans
from epi_envs.policies.control.open_loop.fines import with_fines_as_limits
from epi_envs.policies.control.plan import UNPROVED, Plan, best_played, continuous_form
from epi_envs.policies.control.shooting.accuracy import fitted_shooter
from epi_envs.policies.control.shooting.batch import BOLD_RATE, CAREFUL_RATE, roundings
from epi_envs.policies.control.shooting.change_points import capped
from epi_envs.policies.control.shooting.descent import descend
from epi_envs.policies.control.shooting.limits import FIRM, LOOSE, heeding, within_limits
from epi_envs.policies.control.shooting.search import polish
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.control.shooting.space import Free
from epi_envs.policies.control.shooting.starts import baseline_levels, every_plan, varied_levels

_DESCENT_ITERATIONS = 200
_IPOPT_STARTS, _SEARCH_STARTS = 3, 4
# IPOPT gets a single start where an episode takes more operations than this.
_LARGE_EPISODE = 800_000
# Where IPOPT fails, descent goes on in rounds, until one gains under this share of the objective.
_ROUNDS, _ROUND_ITERATIONS, _SETTLED = 4, 500, 1e-5
# IPOPT's substeps are fixed, so they leave room for plans that are stiffer than its start.
_FINER = 2


class Solver:
    """Finds the continuous optimum once, and from it the plan for either kind of action.

    `hints` are levels [plan, step, lever] to start from as well. `effort` multiplies the work
    allowed to local search. `attempts` tells how IPOPT ended from each start. With many
    levers, neither it nor local search among continuous levels repays its time.
    """

    def __init__(
        self, task: Task, free: Free = None, hints: np.ndarray | None = None, effort: float = 1
    ):
        self._effort = effort
        # Beside a continuous task, the levers' levels are never multiplied out into a table.
        by_lever = task.continuous or task.multi_discrete
        stepped = replace(task, continuous=False, multi_discrete=by_lever)
        self._discrete = heeding(fitted_shooter(stepped, free), FIRM)
        self._continuous = self._discrete.playing(continuous_form(task))
        self._initial, space = self._discrete.initial_state(), self._discrete.space
        constrained = bool(task.model.limits) or task.max_changes is not None
        self._descent_only = space.has_many_levers and not constrained
        self._given = baseline_levels(space)
        if hints is not None:
            self._given = np.concatenate([hints, self._given])
        if limited := with_fines_as_limits(task):
            with suppress(SolverError):  # the fine may be one that has to be paid
                other = Solver(limited, free, effort=effort)
                avoiding = [other.discrete_plan().levels, other.continuous_plan().levels]
                self._given = np.concatenate([avoiding, self._given])
        self._dynamic = dynamic_plans(self._discrete)

        gridded = space.levels(self._dynamic[None], self._initial.levels)[0]
        levels = self._descended([gridded, self._given, varied_levels(space, task.steps)])
        ranked = levels[np.argsort(self._value(levels), kind="stable")]
        if not np.isfinite(self._value(ranked[:1])[0]):
            raise SolverError(
                f"No plan for {task.model.name} has a finite cost. Check for parameters that are "
                f"extreme, or that a rate or cost divides by."
            )
        starts = [ranked[0], *levels[: min(len(gridded), 1)], *ranked[1:]]
        self.attempts = [] if self._descent_only else self._ipopt(starts)
        converged = [attempt.levels for attempt in self.attempts if attempt.converged]
        self._settled = bool(converged)
        if not converged:
            reached = [attempt.levels for attempt in self.attempts]
            ranked, self._settled = self._persevered(np.array([*reached, *ranked][:VECTOR]))
        self._relaxed = np.array([*converged, *ranked[:_SEARCH_STARTS]])

    def discrete_plan(self) -> Plan:
        space = self._discrete.space
        if (every := every_plan(space)) is not None:
            method = (
                f"Every plan was played ({len(every):,}), so this one is proved to be the best."
            )
            return best_played(space.task, space.actions(every), method, every=True)
        positions, settled = self._searched
        notes = self._notes(settled, decisive=True)
        grid = "dynamic programming on a grid and " if len(self._dynamic) else ""
        method = f"Local search from {grid}the rounded continuous optimum: {UNPROVED}"
        return best_played(space.task, space.actions(positions), method, notes)

    def continuous_plan(self) -> Plan:
        shooter, initial = self._continuous, self._initial
        if self._descent_only:
            reached = np.concatenate([self._relaxed, self._given])[None]
            actions = shooter.space.actions(shooter.space.positions(reached, initial.levels)[0])
            method = f"Gradient descent from several starts: {UNPROVED}"
            return best_played(shooter.task, actions, method, self._notes(True, decisive=False))
        every = every_plan(self._discrete.space)
        stepped = self._searched[0] if every is None else every
        stepped = self._discrete.space.levels(stepped[None], initial.levels)[0]
        levels = [self._relaxed, stepped, self._given, baseline_levels(shooter.space)]
        positions = shooter.space.positions(np.concatenate(levels)[None], initial.levels)[0]
        if initial.changes is not None:
            staged = roundings(shooter, initial, self._relaxed[None])
            (positions,) = np.hstack([staged, capped(shooter.space, initial, positions[None])])
        polished, settled = polish(shooter, initial, positions, 1, self._effort / 2)
        converged = sum(attempt.converged for attempt in self.attempts)
        notes = self._notes(settled, decisive=not self._settled)
        found = "IPOPT" if converged else "Gradient descent"
        starts = f"converged from {converged} of {len(self.attempts)} starts"
        starts = starts if converged else "from several starts, as IPOPT converged from none"
        grid = "dynamic programming on a grid, " if len(self._dynamic) else ""
        method = (
            f"{found} ({starts}), {grid}the discrete plan "
            f"and local search were compared: {UNPROVED}"
        )
        actions = shooter.space.actions(np.concatenate([polished, positions]))
        return best_played(shooter.task, actions, method, notes)

    @cached_property
    def _searched(self) -> tuple[np.ndarray, bool]:
        """Discrete positions [plan, step, lever], and whether the search for them settled."""
        shooter, initial = self._discrete, self._initial
        given = shooter.space.positions(self._given[None], initial.levels)[0]
        rounded = roundings(shooter, initial, self._relaxed[None])[0]
        starts = np.concatenate([rounded, given, self._dynamic])
        count = 1 if shooter.space.has_many_levers else _SEARCH_STARTS
        polished, settled = polish(shooter, initial, starts, count, self._effort)
        return np.concatenate([polished, given]), settled

    def _value(self, levels: np.ndarray) -> np.ndarray:
        return self._continuous.objective_of_levels(self._initial, levels[None])[0]

    def _descended(self, starts: list[np.ndarray]) -> np.ndarray:
        """Where gradient descent leads from each start, or the start where that is no better."""
        shooter, initial = self._continuous, self._initial
        levels = shooter.space.reachable(np.concatenate(starts)[None], initial.levels)[0]
        for guide, rate in ((heeding(shooter, LOOSE), BOLD_RATE), (shooter, CAREFUL_RATE / 2)):
            levels = self._lowered(guide, levels, _DESCENT_ITERATIONS, rate)
        return levels

    def _persevered(self, levels: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where more descent leads, best first, and whether it settled.

        Its shrinking strides close in on an optimum at many kinks, where IPOPT's searches stall.
        """
        settled = False
        for _ in range(_ROUNDS):
            before = self._value(levels).min()
            levels = self._lowered(self._continuous, levels, _ROUND_ITERATIONS, CAREFUL_RATE)
            if settled := bool(before - self._value(levels).min() < _SETTLED * abs(before)):
                break
        return levels[np.argsort(self._value(levels), kind="stable")], settled

    def _lowered(
        self, guide: Shooter, levels: np.ndarray, iterations: int, rate: float
    ) -> np.ndarray:
        tried = descend(guide, self._initial, levels[None], iterations, rate)[0]
        return np.where((self._value(tried) < self._value(levels))[:, None, None], tried, levels)

    def _ipopt(self, starts: list[np.ndarray]) -> list[Attempt]:
        """From the first few of `starts` that differ. The very first is the best."""
        shooter, value = self._continuous, self._value(starts[0][None])[0]
        substeps, work = shooter.stiffness(starts[0])
        different = list({levels.tobytes(): levels for levels in starts}.values())
        steady, scale = shooter.steadied(_FINER * substeps), max(abs(value), 1e-12)
        programme = Programme(steady, scale)
        count = _IPOPT_STARTS if work < _LARGE_EPISODE else 1
        attempts = [programme.solve(start) for start in different[:count]]
        if shooter.task.model.limits:
            reached = np.array([attempt.levels for attempt in attempts])
            attempts.insert(0, self._kept(steady, scale, attempts[self._value(reached).argmin()]))
        return attempts

    def _kept(self, steady: Shooter, scale: float, attempt: Attempt) -> Attempt:
        """IPOPT again from `attempt`, under ever higher penalties until the limits are kept."""
        uncapped = steady.playing(replace(steady.task, max_changes=None))
        space, start = uncapped.space, self._initial.levels

        def again(stricter: Shooter, _: np.ndarray) -> np.ndarray:
            nonlocal attempt
            attempt = Programme(stricter, scale).solve(attempt.levels)
            return space.positions(attempt.levels[None, None], start)[0]

        within_limits(uncapped, space.positions(attempt.levels[None, None], start)[0], again)
        return attempt

    def _notes(self, settled: bool, decisive: bool) -> list[str]:
        """What went wrong. Local search counts only where it is `decisive`."""
        notes = []
        failed = not (self._settled or self._descent_only)
        if self._descent_only and not self._settled:
            notes.append("Descent was still finding gains when it reached its limit of work.")
        if failed:
            statuses = ", ".join(sorted({attempt.status for attempt in self.attempts}))
            notes.append(f"IPOPT converged from no start ({statuses}), nor did descent settle.")
        if decisive and not settled:
            notes.append("Local search was still finding gains when it reached its limit of work.")
        if failed and not settled and not len(self._dynamic):
            raise SolverError(
                f"No solver succeeded on {self._discrete.task.model.name}. {' '.join(notes)} "
                f"Try fewer steps, or costs without jumps."
            )
        return notes
