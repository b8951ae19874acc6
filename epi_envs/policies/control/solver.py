"""The whole search for one task's best plan, and the account of how it went."""

from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from epi_envs.engine.simulator import Simulator
from epi_envs.engine.task import MAX_ACTIONS, Task
from epi_envs.policies.baselines import best_fixed, best_threshold
from epi_envs.policies.control.batch import BOLD_RATE, CAREFUL_RATE, roundings
from epi_envs.policies.control.descent import descend, varied_starts
from epi_envs.policies.control.direct import Attempt, Programme
from epi_envs.policies.control.dynamic import dynamic_plans
from epi_envs.policies.control.plan import Plan, SolverError, objectives, played
from epi_envs.policies.control.search import polish
from epi_envs.policies.control.shooting import Shooter
from epi_envs.policies.control.space import Free
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import play

EXHAUSTIVE_PLANS = 20_000
_DESCENT_ITERATIONS = 200
_IPOPT_STARTS = 3
# IPOPT gets one start where three would take more than this many operations a simulation.
_IPOPT_WORK = 6_000_000
_SEARCH_STARTS = 4
# IPOPT's substeps are fixed, so they leave room for plans that are stiffer than its start.
_FINER = 2


class Solver:
    """Finds the continuous optimum once, and from it the plan for either kind of action.

    `hints` are levels [plan, step, lever] to start from as well. `effort` multiplies the time
    given to local search.
    """

    def __init__(
        self, task: Task, free: Free = None, hints: np.ndarray | None = None, effort: float = 1
    ):
        self._effort = effort
        self._discrete = Shooter(replace(task, continuous=False), free)
        self._continuous = Shooter(replace(task, continuous=True), free)
        self._outset = outset = self._discrete.outset()
        space = self._discrete.space
        self._hints = np.empty((0, task.steps, len(task.levers))) if hints is None else hints
        self._baselines = _baseline_levels(self._continuous)

        self._dynamic = dynamic_plans(self._discrete)
        starts = [self._hints, self._baselines, varied_starts(space, task.steps)]
        if self._dynamic is not None:
            starts.insert(0, space.levels(self._dynamic[None], outset.levels)[0])
        levels = space.reachable(np.concatenate(starts)[None], outset.levels)
        for rate in (BOLD_RATE, CAREFUL_RATE / 2):
            tried = descend(self._continuous, outset, levels, _DESCENT_ITERATIONS, rate)
            better = self._value(tried[0]) < self._value(levels[0])
            levels[0, better] = tried[0, better]
        self._descended = levels[0, np.argsort(self._value(levels[0]), kind="stable")]
        self._attempts = self._ipopt(levels[0, :1] if self._dynamic is not None else levels[0, :0])
        converged = [attempt.levels for attempt in self._attempts if attempt.converged]
        self._relaxed = np.array([*converged, *self._descended[:_SEARCH_STARTS]])
        self._searched: tuple[np.ndarray, bool] | None = None

    def discrete_plan(self) -> Plan:
        shooter, task = self._discrete, self._discrete.task
        space = shooter.space
        counts = np.where(space.free, space.last + 1, 1).astype(int).tolist()
        if (
            task.steps <= 64
            and prod(counts) ** task.steps <= EXHAUSTIVE_PLANS
            and not (space.steered & ~space.free).any()
        ):
            return _exhaustive(shooter, counts)
        positions, settled = self.searched()
        found = "Local search in the discrete actions from the rounded continuous optimum"
        if self._dynamic is not None:
            found = "Dynamic programming on a grid, then local search in the discrete actions"
        return self._plan(shooter, positions, found, settled)

    def continuous_plan(self) -> Plan:
        shooter, outset = self._continuous, self._outset
        stepped = self._discrete.space.levels(self.searched()[0][None], outset.levels)[0]
        levels = np.concatenate([self._relaxed, stepped, self._baselines, self._hints])
        positions = shooter.space.positions(levels[None], outset.levels)[0]
        polished, settled = polish(shooter, outset, positions, 1, self._effort / 2)
        converged = sum(attempt.converged for attempt in self._attempts)
        found = f"IPOPT, which converged from {converged} of {len(self._attempts)} starts,"
        if not converged:
            found = "Gradient descent from several starts"
        if self._dynamic is not None:
            found = f"Dynamic programming on a grid, then {found.replace('Gradient', 'gradient')}"
        tried = np.concatenate([polished, positions])
        return self._plan(shooter, tried, f"{found} and local search", settled)

    def searched(self) -> tuple[np.ndarray, bool]:
        """Discrete positions [plan, step, lever], and whether the search for them settled."""
        if self._searched is None:
            shooter, outset = self._discrete, self._outset
            levels = np.concatenate([self._hints, _baseline_levels(shooter)])
            given = shooter.space.positions(levels[None], outset.levels)[0]
            starts = [roundings(shooter, outset, self._relaxed[None])[0], given]
            starts += [] if self._dynamic is None else [self._dynamic]
            polished, settled = polish(
                shooter, outset, np.concatenate(starts), _SEARCH_STARTS, self._effort
            )
            self._searched = np.concatenate([polished, given]), settled
        return self._searched

    def _value(self, levels: np.ndarray) -> np.ndarray:
        return self._continuous.objective_of_levels(self._outset, levels[None])[0]

    def _ipopt(self, required: np.ndarray) -> list[Attempt]:
        """From the `required` levels, and from the best that descent reached."""
        shooter, best = self._continuous, self._descended[0]
        values = self._value(self._descended)
        if not np.isfinite(values[0]):
            raise SolverError(
                f"No plan for {shooter.task.model.name} has a finite cost. Check for parameters "
                f"that are extreme, or that a rate or cost divides by."
            )
        before = shooter.work
        substeps = shooter.most_substeps(best)
        count = _IPOPT_STARTS if _IPOPT_STARTS * (shooter.work - before) < _IPOPT_WORK else 1
        starts = [best]
        for levels in (*required, *self._descended[1:]):
            if not any(np.array_equal(levels, start) for start in starts):
                starts.append(levels)
        scale = max(abs(values[0]), 1e-12)
        programme = Programme(shooter.space, _FINER * substeps, scale)
        return [programme.solve(start) for start in starts[:count]]

    def _plan(self, shooter: Shooter, positions: np.ndarray, found: str, settled: bool) -> Plan:
        """Whichever of `positions` does best in the real simulator."""
        failures = [attempt.status for attempt in self._attempts if not attempt.converged]
        notes = []
        if len(failures) == len(self._attempts):
            notes.append(f"IPOPT converged from no start ({', '.join(sorted(set(failures)))}).")
        if not settled and (notes or not shooter.task.continuous):
            notes.append("Local search was still finding gains when it reached its limit of work.")
        if len(notes) == 2 and self._dynamic is None:
            raise SolverError(
                f"No solver succeeded on {shooter.task.model.name}. {' '.join(notes)} Try fewer "
                f"steps, or costs without jumps."
            )
        actions = shooter.space.actions(positions)
        best = actions[objectives(shooter.task, actions).argmin()]
        method = f"{found}: the best plan found, not proved to be the best there is."
        return played(shooter.task, best, method, notes)


def _baseline_levels(shooter: Shooter) -> np.ndarray:
    """[plan, step, lever]: what the best fixed levels and the threshold rule ask for."""
    task, space = shooter.task, shooter.space
    actions = prod(len(lever.choices) for lever in task.levers)
    if not space.free.all() or (actions > MAX_ACTIONS and not task.continuous):
        return np.empty((0, task.steps, len(task.levers)))
    fixed = best_fixed(task)
    asked = []
    for policy in (fixed, best_threshold(task, fixed)):
        recorder = _Recorder(policy)
        play(task, recorder)
        asked.append(space.positions_of(np.concatenate(recorder.actions)))
    return space.levels(np.array(asked)[None], space.initial[None])[0]


class _Recorder(Policy):
    def __init__(self, policy: Policy):
        self._policy = policy
        self.actions: list[np.ndarray] = []

    def start(self, simulator: Simulator) -> None:
        self._policy.start(simulator)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        action = self._policy.decide(observations, step, levels)
        self.actions.append(action)
        return action


def _exhaustive(shooter: Shooter, counts: list[int]) -> Plan:
    task = shooter.task
    every = np.array(list(product(*map(range, counts * task.steps))))
    actions = shooter.space.actions(every.reshape(len(every), task.steps, -1))
    method = f"All {len(actions):,} plans were played, so this one is proved to be the best."
    return played(task, actions[objectives(task, actions).argmin()], method)
