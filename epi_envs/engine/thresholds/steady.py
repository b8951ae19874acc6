"""A model with its levers held still and nothing coming from outside, and where it rests."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real

import numpy as np
from scipy.sparse.csgraph import shortest_path

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import NUMPY, Expr, evaluate, substitute
from epi_envs.errors import InputError, unknown

# By name, where a lever that is left out does nothing, or all of them in the declared order.
Levels = Mapping[str, float] | Sequence[float] | np.ndarray | None

# Every node is then analytic or piecewise so, and an imaginary nudge gives exact derivatives.
_COMPLEX = {**NUMPY, "floor": lambda x: np.floor(np.real(x))}
_NUDGE = 1e-30
# In units of the fastest process. Longer would let rounding error leak into conserved totals.
LONG_TIME = 1e7
NEGLIGIBLE = 1e-8


class Autonomous:
    """The flows of `task` at time 0, at fixed `levers`, with every `external` parameter at 0."""

    def __init__(self, task: Task, levers: Levels = None):
        model, equations = task.model, task.equations
        self.task, self.names = task, list(model.compartments)
        fixed: dict[Expr, float] = {TIME: 0.0}
        for p in equations.parameters:
            fixed[p] = 0.0 if model.parameters[p.value].external else task.values[p.value]
        fixed.update(zip(equations.levers, _levels(task, levers), strict=True))
        self._rates = substitute(equations.rates, fixed)
        self.start = np.array([fixed[start] for start in equations.start])
        self.infected = np.isin(self.names, model.names(role="infected"))
        self.human = np.isin(self.names, model.names(species="human"))
        # [compartment, flow]
        self.leaves = np.array([[f.source == n for f in model.flows] for n in self.names], float)
        self.enters = np.array([[f.target == n for f in model.flows] for n in self.names], float)
        self.change = self.enters - self.leaves
        self.from_outside = 1 - self.leaves.sum(axis=0)

    def rates(self, state: np.ndarray) -> np.ndarray:
        """Each flow's rate per person of its source, or in people where it has none."""
        return np.array(self._evaluate(state), float)

    def linearised(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The people in each flow, and their derivatives [flow, compartment]."""
        nudged = state[:, None] + 1j * _NUDGE * np.eye(len(state))
        rates = np.array([np.broadcast_to(rate, len(state)) for rate in self._evaluate(nudged)])
        values, sources = rates[:, 0].real, state @ self.leaves + self.from_outside
        slopes = sources[:, None] * rates.imag / _NUDGE + values[:, None] * self.leaves.T
        return values * sources, slopes

    def rest_near(self, state: np.ndarray, moving: np.ndarray, first: float) -> np.ndarray | None:
        """A state at which the compartments in `moving` rest, or None if none is found.

        Implicit Euler steps grow from `first` to `LONG_TIME`. Short ones follow the dynamics and
        long ones are Newton's. Both keep conserved totals, where Newton's own would be singular.
        """
        state, length = state.copy(), first
        change = self.change[moving]
        for _ in range(60):
            flows, slopes = self.linearised(state)
            if not (np.isfinite(flows).all() and np.isfinite(slopes[:, moving]).all()):
                return None
            if (np.abs(change @ flows) <= 1e-13 * (np.abs(change) @ np.abs(flows))).all():
                return state
            jacobian = change @ slopes[:, moving]
            pace = max(np.abs(np.diag(jacobian)).max(), 1e-12) / length
            try:
                step = np.linalg.solve(pace * np.eye(len(jacobian)) - jacobian, change @ flows)
            except np.linalg.LinAlgError:
                return None
            state[moving] = np.maximum(state[moving] + step, 0)
            if length == LONG_TIME and np.abs(step).max() < NEGLIGIBLE * self.start.sum():
                return state
            length = min(10 * length, LONG_TIME)
        return None

    @cached_property
    def never_infected(self) -> np.ndarray:
        """The start, with the infected and the recovered back where they were susceptible.

        That is the nearest susceptible compartment upstream, so each group keeps its size.
        """
        susceptible = np.isin(self.names, self.task.model.names(role="susceptible"))
        links = self.leaves @ self.enters.T
        links[:, susceptible] = 0
        distance = shortest_path(links, method="D", unweighted=True)
        state = self.start.copy()
        for i in np.flatnonzero(np.isfinite(distance[self.infected]).any(axis=0)):
            upstream = np.where(susceptible, distance[:, i], np.inf)
            if np.isfinite(upstream.min()):
                weights = (upstream == upstream.min()) * (self.start + 1e-12)
                state += state[i] * weights / weights.sum()
            state[i] = 0
        return state

    @cached_property
    def disease_free(self) -> np.ndarray | None:
        """Where `never_infected` settles. None if the humans die out or grow without end."""
        state = self.rest_near(self.never_infected, ~self.infected, first=0.3)
        if state is None or state[self.human].sum() < 1e-6 * self.start[self.human].sum():
            return None
        return state

    def _evaluate(self, state: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            given = dict(zip(self.task.equations.state, state, strict=True))
            return evaluate(self._rates, given, _COMPLEX)


def _levels(task: Task, levers: Levels) -> list[float]:
    names = list(task.model.levers)
    if levers is not None and not isinstance(levers, Mapping):
        if np.shape(levers) != (len(names),):
            raise InputError(f"Give one level for each of {', '.join(names)}, not {levers!r}.")
        levers = dict(zip(names, levers, strict=True))
    levels = {name: lever.low for name, lever in zip(names, task.levers, strict=True)}
    for name, level in (levers or {}).items():
        if name not in levels:
            raise unknown(f"lever of {task.model.name}", name, names)
        if not isinstance(level, Real) or not np.isfinite(float(level)):
            raise InputError(f"The level of {name} must be a finite number, but is {level!r}.")
        levels[name] = float(level)
    return list(levels.values())
