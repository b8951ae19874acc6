"""A model with its levers held still and nothing coming from outside, and where it rests."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import shortest_path

from epi_envs.engine.problem.parameters import MAX_MAGNITUDE
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import (
    NUMPY,
    TIME,
    Expr,
    evaluate,
    substitute,
    symbol,
    symbols_in,
)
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
    """The flows of `task` at time 0, at fixed `levers`, with every `external` parameter at 0.

    Of the counters only `stocks` move, and pulses never fire. The flows in `stopped` move nobody.
    """

    def __init__(self, task: Task, levers: Levels = None, stopped: Sequence[int] = ()):
        model, equations = task.model, task.equations
        self.task, self.levels = task, levels_by_name(task, levers)
        fixed: dict[Expr, float] = {TIME: 0.0}
        for p in equations.parameters:
            fixed[p] = 0.0 if is_external(task, p) else task.values[p.value]
        fixed |= {symbol(name): level for name, level in self.levels.items()}
        starts = {name: task.values[c.start] for name, c in model.compartments.items()}
        stocks = _stocks(task, fixed)
        fixed |= {symbol(name): starts[name] for name in _tallies(task) if name not in stocks}
        self.names = [name for name in model.compartments if symbol(name) not in fixed]
        self._symbols = [symbol(name) for name in self.names]
        self._rates = substitute(equations.rates, fixed)
        self._flows = substitute(equations.flows, fixed)

        self.start = np.array([starts[name] for name in self.names], float)
        self.susceptible = np.isin(self.names, model.names(role="susceptible"))
        self.declared_infected = np.isin(self.names, model.names(role="infected"))
        self.human = np.isin(self.names, model.living())
        self.dead = np.isin(self.names, model.names(role="dead"))
        self.stocks = np.isin(self.names, stocks)
        # [compartment, flow]
        names = np.array(self.names)[:, None]
        running = ~np.isin(np.arange(len(model.flows)), stopped)
        self.leaves = 1.0 * running * (names == np.array([f.source or "" for f in model.flows]))
        self.enters = 1.0 * running * (names == np.array([f.target or "" for f in model.flows]))
        self.change = self.enters - self.leaves
        self.from_outside = 1 - self.leaves.sum(axis=0)

    def rates(self, state: np.ndarray) -> np.ndarray:
        """Each flow's rate per person of its source, or in people where it has none."""
        return self._evaluate(self._rates, state)

    def flows(self, state: np.ndarray) -> np.ndarray:
        """The people in each flow, for one state or for states [compartment, state]."""
        return self._evaluate(self._flows, state)

    def linearised(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The people in each flow, and their derivatives [flow, compartment]."""
        size = len(state)
        flows = self.flows(state[:, None] + 1j * _NUDGE * np.eye(size, size + 1))
        return flows[:, size].real, flows[:, :size].imag / _NUDGE

    def rest_near(
        self, state: np.ndarray, moving: np.ndarray, first: float, *, totals: bool = False
    ) -> np.ndarray | None:
        """A state at which the compartments in `moving` rest, sinks aside, or None.

        Implicit Euler steps grow from `first` to `LONG_TIME`. Short ones follow the dynamics and
        long ones are Newton's. Both keep conserved totals, where Newton's own would be singular.
        With `totals`, those are also pulled back to what they were at the start.
        """
        state, length = state.copy(), first
        change, judged = self.change[moving], ~self.sinks[moving]
        restoring = self._conserved[moving] if totals else np.zeros((len(change), len(state)))
        for _ in range(60 + self.susceptible.sum()):
            flows, slopes = self.linearised(state)
            if not (np.isfinite(flows).all() and np.isfinite(slopes[:, moving]).all()):
                return None
            astray = restoring @ (self.never_infected - state)
            balanced = np.abs(change @ flows) <= 1e-13 * (np.abs(change) @ np.abs(flows))
            if balanced[judged].all() and np.abs(astray).max() < NEGLIGIBLE * self.start.sum():
                return state
            jacobian = change @ slopes[:, moving]
            fastest = max(np.abs(np.diag(jacobian)).max(), 1e-12)
            matrix = fastest * (np.eye(len(jacobian)) / length + restoring[:, moving]) - jacobian
            try:
                step = np.linalg.solve(matrix, change @ flows + fastest * astray)
            except np.linalg.LinAlgError:
                return None
            # Cutting a count off at 0 would create people, so the step ends where one runs out.
            now, little = state[moving], 1e-4 * NEGLIGIBLE * self.start.sum()
            emptied = (now > little) & (now + step < -little)
            reach = np.min(now[emptied] / -step[emptied], initial=1)
            state[moving] = np.maximum(now + reach * step, 0)
            if length == LONG_TIME and np.abs(step[judged]).max() < NEGLIGIBLE * self.start.sum():
                return state
            length = min(10 * length, LONG_TIME)
        return None

    def directions(self, kept: np.ndarray) -> np.ndarray:
        """A basis of the ways in which the compartments in `kept` can move at all."""
        return orth(self._motions[kept], rcond=1e-12)

    @cached_property
    def sinks(self) -> np.ndarray:
        """Compartments such as the dead: no flow depends on them, so they may fill for ever."""
        read = symbols_in(*self._flows)
        return np.array([each not in read for each in self._symbols]) & ~self.susceptible

    @cached_property
    def infected(self) -> np.ndarray:
        """Those declared so, and any that only infection fills and that bring infection back.

        Such are the recovered who can relapse, and contaminated water.
        """
        declared = self.declared_infected
        state = np.where(self.susceptible & (self._returned > 0), self.anywhere, 0)
        for _ in self.names:
            filled = (self.enters @ np.nan_to_num(self.flows(state)) > 0) & ~declared & (state == 0)
            if not filled.any():
                break
            state[filled] = self.anywhere[filled]
        empty = state == 0
        feeds = self.enters @ np.abs(np.nan_to_num(self.linearised(self.anywhere)[1])) > 0
        fed = reached(feeds.T & empty, declared)
        clean = np.where(fed, 0, np.where(empty, self._returned, state))
        raises = self.enters @ np.nan_to_num(self.linearised(clean)[1]) > 0
        return reached(raises & fed, declared)

    @cached_property
    def never_infected(self) -> np.ndarray:
        """The start, with the infected and the recovered back where they were susceptible."""
        return np.where(self.infected, 0, self._returned)

    @cached_property
    def disease_free(self) -> np.ndarray | None:
        """Where `never_infected` settles. None if the humans die out or grow without end."""
        state = self.rest_near(self.never_infected, ~self.infected, first=0.3)
        if state is None or state[self.human].sum() < 1e-6 * self.start[self.human].sum():
            return None
        return state

    @cached_property
    def unsettled(self) -> np.ndarray:
        """`never_infected` with the stocks at rest, for a population that itself never is."""
        moving = self.stocks & ~self.infected
        state = self.rest_near(self.never_infected, moving, first=0.3) if moving.any() else None
        return self.never_infected if state is None else state

    @cached_property
    def anywhere(self) -> np.ndarray:
        """A state with somebody in every compartment, at which no slope is 0 by accident."""
        spread = np.linspace(0.1, 0.9, len(self.start))
        # A stock may be a share, such as a lever's effect so far.
        levels = np.where(self.start > 0, self.start, 0.01) * (1 - spread / 10)
        return np.where(self.stocks, levels, self.start + self.start.mean() * spread)

    @cached_property
    def _returned(self) -> np.ndarray:
        """Each goes to the nearest susceptible compartment upstream, so groups keep their size."""
        links = self.leaves @ self.enters.T
        links[:, self.susceptible | self.dead] = 0
        distance = shortest_path(links, method="D", unweighted=True)
        state = self.start.copy()
        for i in np.flatnonzero(np.isfinite(distance[self.declared_infected]).any(axis=0)):
            upstream = np.where(self.susceptible, distance[:, i], np.inf)
            if np.isfinite(upstream.min()):
                weights = (upstream == upstream.min()) * (self.start + 1e-12)
                state += state[i] * weights / weights.sum()
            state[i] = 0
        return state

    @cached_property
    def _motions(self) -> np.ndarray:
        """How the state changes at many scattered states: [compartment, state]."""
        size = len(self.names)
        scatter = np.random.default_rng(0).uniform(0, 1, (size, 2 * size + 20)) ** 2
        flows = np.nan_to_num(self.flows(self.anywhere[:, None] * scatter), posinf=0, neginf=0)
        return self.change @ flows / np.maximum((np.abs(self.change) @ flows).max(axis=0), 1e-300)

    @cached_property
    def _conserved(self) -> np.ndarray:
        """The projection onto the totals that no flow changes."""
        kept = ~self.sinks
        basis, projection = self.directions(kept), np.diag(1.0 * kept)
        projection[np.ix_(kept, kept)] -= basis @ basis.T
        return projection

    def _evaluate(self, exprs: list[Expr], state: np.ndarray) -> np.ndarray:
        result = np.empty((len(exprs), *state.shape[1:]), state.dtype)
        with np.errstate(all="ignore"):
            values = evaluate(exprs, dict(zip(self._symbols, state, strict=True)), _COMPLEX)
        for row, value in enumerate(values):
            result[row] = value
        return result


def is_external(task: Task, parameter: Expr) -> bool:
    """A world's parameters are not the model's, and none is external."""
    declared = task.model.parameters.get(parameter.value)
    return declared is not None and declared.external


def reached(links: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """`sources`, and whatever `links` [from, to] lead to from them."""
    while (more := links[sources].any(axis=0) & ~sources).any():
        sources = sources | more
    return sources


def levels_by_name(task: Task, levers: Levels) -> dict[str, float]:
    """Every lever's level. The name of a lever over strata sets it in all of them."""
    names = list(task.model.levers)
    if levers is not None and not isinstance(levers, Mapping):
        if np.shape(levers) != (len(names),):
            raise InputError(f"Give one level for each of {', '.join(names)}, not {levers!r}.")
        levers = dict(zip(names, levers, strict=True))
    levels = {name: lever.low for name, lever in zip(names, task.levers, strict=True)}
    for name, level in (levers or {}).items():
        meant = [n for n, lever in task.model.levers.items() if name in (n, lever.group)]
        if not meant:
            raise unknown(f"lever of {task.model.name}", name, names)
        if not isinstance(level, Real) or not np.isfinite(float(level)):
            raise InputError(f"The level of {name} must be a finite number, but is {level!r}.")
        levels |= dict.fromkeys(meant, float(level))
    return levels


def _tallies(task: Task) -> list[str]:
    """The counters, the dead who stay so, and any compartment that nobody moves into or out of."""
    model = task.model
    read = symbols_in(*(flow.people for flow in model.flows))
    entered = {flow.target for flow in model.flows if flow.source}
    left = {flow.source for flow in model.flows}
    # The dead whom only infection adds to can come to rest, and may be what spreads it.
    infected = model.names(role="infected")
    natural = {flow.target for flow in model.flows if flow.source not in infected}
    return [
        name
        for name, c in model.compartments.items()
        if c.is_counter
        or (c.role == "dead" and name not in left and (symbol(name) not in read or name in natural))
        or (c.role == "other" and symbol(name) not in read and name not in entered)
    ]


def _stocks(task: Task, fixed: Mapping[Expr, float]) -> list[str]:
    """The counters that act on others and find a level: they are fed, and fall when very high."""
    model, equations = task.model, task.equations
    crowd = {symbol(n): np.float64(task.values[c.start] + 1) for n, c in model.compartments.items()}
    slopes, found = dict(zip(model.compartments, equations.derivative, strict=True)), []
    fed, huge = {flow.target for flow in model.flows}, np.float64(MAX_MAGNITUDE)
    for name in (name for name in model.counters if name in fed):
        with np.errstate(all="ignore"):
            (slope,) = evaluate([slopes[name]], {**fixed, **crowd, symbol(name): huge})
        others = (f.people for f in model.flows if name not in (f.source, f.target))
        if slope < 0 and symbol(name) in symbols_in(*others):
            found.append(name)
    return found
