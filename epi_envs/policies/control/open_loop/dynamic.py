"""Dynamic programming, for tasks whose future depends on two compartments at most.

The cost to go is computed backward on a grid. A beam search then goes forward off the grid,
guided by it, so the plan's own cost has no error of interpolation.
"""

from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, symbols_in
from epi_envs.policies.control.shooting import programs as rows
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.control.shooting.starts import varied_levels

_MAX_CHOICES = 2_000  # settings of the levers times actions
_WORK = 250_000_000  # choices times grid points times steps
_MAX_POINTS, _MIN_POINTS = 6_000, 400
_BEAM = 300
_PRICES = 7
_SMALLEST_SHARE = 1e-12


def dynamic_plans(shooter: Shooter) -> np.ndarray:
    """Positions [plan, step, lever] for a discrete task: none if it is too large for a grid.

    Under a budget there is one plan for each price on spending that a bisection tried.
    """
    task = shooter.task
    none = np.empty((0, task.steps, len(task.levers)))
    if task.max_changes is not None:
        return none
    if (axes := _axes(task)) is None or (graph := _lever_graph(shooter)) is None:
        return none
    solves = 1 if task.budget is None else _PRICES / 2
    points = min(_WORK / (graph[2].size * task.steps * solves), _MAX_POINTS)
    if points < _MIN_POINTS:
        return none
    grid = _Grid(shooter, axes, *graph, int(points))
    plan, spent = grid.solve(0)
    plans = [plan]
    if task.budget is not None and spent > task.budget:
        decades, stride = 0.0, 1.5
        for _ in range(_PRICES):
            plan, spent = grid.solve(grid.typical_price * 10**decades)
            plans.append(plan)
            decades, stride = decades + (stride if spent > task.budget else -stride), stride / 2
    return np.array(plans)


def _axes(task: Task) -> list[int] | None:
    """The compartments that anything depends on, if they are few and time plays no part."""
    equations = task.equations
    costs = [equations.running_cost, equations.step_cost, equations.terminal_cost]
    costs += equations.one_offs.values()
    costs += equations.bind([limit.excess for limit in task.model.limits.values()])
    used = symbols_in(*equations.derivative, *costs, equations.cost_rates["intervention"])
    axes = [i for i, x in enumerate(equations.state) if x in used]
    return axes if 1 <= len(axes) <= 2 and TIME not in used and not task.model.pulses else None


def _lever_graph(shooter: Shooter) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The actions as positions, the settings within reach, and where each action leads from each.

    The first setting is the starting one.
    """
    space = shooter.space
    if prod(space.free_counts) > _MAX_CHOICES:
        return None
    actions = np.array(list(product(*map(range, space.free_counts))), float)
    settings, successors = [space.initial], []
    index = {tuple(space.shares(space.initial).round(9)): 0}
    for setting in settings:
        if len(settings) * len(actions) > _MAX_CHOICES:
            return None
        for reached in space.levels(actions[None, :, None], setting[None])[0, :, 0]:
            successors.append(index.setdefault(tuple(space.shares(reached).round(9)), len(index)))
            if len(index) > len(settings):
                settings.append(reached)
    return actions, np.array(settings), np.reshape(successors, (len(settings), -1))


class _Grid:
    """One step from every grid point under every setting of the levers, worked out once."""

    def __init__(
        self,
        shooter: Shooter,
        axes: list[int],
        actions: np.ndarray,
        settings: np.ndarray,
        successors: np.ndarray,
        points: int,
    ):
        task, equations = shooter.task, shooter.task.equations
        self._shooter, self._axes = shooter, axes
        self._actions, self._settings, self._successors = actions, settings, successors
        roles = [compartment.role for compartment in task.model.compartments.values()]
        self._logarithmic = np.array([roles[axis] == "infected" for axis in axes])
        # The infected range over many orders of magnitude, so their axis gets more points.
        weights = np.where(self._logarithmic, 3.0, 1.0)
        self._shape = (weights * (points / weights.prod()) ** (1 / len(axes))).astype(int)
        self._first, last = self._extent()
        self._spacing = np.maximum(last - self._first, 1e-9) / (self._shape - 1)

        places = self._first + self._spacing * np.indices(self._shape).reshape(len(axes), -1).T
        state = np.tile(shooter.initial_state().state[0], (len(settings), len(places), 1))
        state[..., axes] = np.where(self._logarithmic, np.exp(places), places) * task.population
        initial = shooter.initial_state(state=state, levels=settings[:, None])
        after = shooter.after_levels(initial, settings)
        ends = np.nan_to_num(after.points, nan=1e30)
        begun, ended = np.moveaxis(state, -1, 0), np.moveaxis(after.state, -1, 0)

        def cost(expr: Expr, at: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            """Of going from each setting to the one `chosen` for it, with the state `at`."""
            now, before = settings[chosen].T[..., None], settings.T[..., None]
            (found,) = task.evaluate([expr], at[:, chosen], now, previous=before)
            return np.nan_to_num(found, nan=1e30)

        # The step was worked out with no lever moving. What a move costs comes on top.
        same, opening = np.arange(len(settings)), equations.opening_cost
        self._moves = [
            (
                chosen,
                np.float32(cost(equations.step_cost, ended, chosen)),
                np.float32(cost(opening, begun, chosen)),
            )
            for chosen in successors.T
        ]
        stays = cost(equations.step_cost, ended, same) + cost(opening, begun, same)
        self._running = ends[..., rows.COST] - stays
        self._spending = ends[..., rows.SPENT]
        self._discount = float(ends[0, 0, rows.WEIGHT])
        self._closing = ends[..., rows.CLOSING]
        self._onward = self._interpolation(
            np.repeat(np.arange(len(settings)), len(places)), after.state.reshape(-1, len(roles))
        )
        self.typical_price = 1.0
        if equations.own_reward:
            self.typical_price = np.ptp(ends[..., rows.COST]) / max(np.ptp(self._spending), 1e-30)

    def solve(self, price: float) -> tuple[np.ndarray, float]:
        """The plan that is best when spending costs `price` more, and what it spends."""
        steps = self._shooter.task.steps
        running = self._running + price * self._spending
        to_go = [np.empty(0)] * steps
        future = self._discount ** (steps - 1) * self._closing
        for step in reversed(range(1, steps)):
            chosen = (self._discount**step * running + future).astype(np.float32)
            best = np.full(chosen.shape, np.inf, np.float32)
            for successors, step_cost, opening in self._moves:
                moving = step_cost + self._discount**step * opening if opening.any() else step_cost
                np.minimum(best, chosen[successors] + moving, out=best)
            to_go[step] = best.ravel()
            future = (self._onward @ to_go[step]).reshape(best.shape)
        return self._forward(to_go, price)

    def _forward(self, to_go: list[np.ndarray], price: float) -> tuple[np.ndarray, float]:
        shooter, count = self._shooter, len(self._actions)
        beam, settings, kept = shooter.initial_state(), np.zeros(1, int), []
        for step in range(1, len(to_go) + 1):
            settings = self._successors[settings].ravel()
            beam = beam.groups(np.repeat(np.arange(len(beam.points)), count))
            beam = shooter.after_levels(beam, self._settings[settings])
            points, state = beam.points[:, 0], beam.state[:, 0]
            future = points[:, rows.CLOSING]
            if step < len(to_go):
                future = self._interpolation(settings, state) @ to_go[step]
            order = np.argsort(points[:, rows.COST] + price * points[:, rows.SPENT] + future)
            # Of paths that nearly meet only the best goes on, or they would fill the beam.
            cells = (8 * self._coordinates(state)).astype(int)
            keys = np.ravel_multi_index(cells.T, 8 * self._shape) * len(self._settings) + settings
            kept.append(order[np.sort(np.unique(keys[order], return_index=True)[1])[:_BEAM]])
            beam, settings = beam.groups(kept[-1]), settings[kept[-1]]
        path, plan = 0, []
        for chosen in reversed(kept):
            path, action = divmod(chosen[path], count)
            plan.append(self._actions[action])
        return np.array(plan[::-1]), float(beam.points[0, 0, rows.SPENT])

    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box round the states that very different plans go through."""
        shooter = self._shooter
        initial = shooter.initial_state()
        starts = varied_levels(shooter.space, shooter.task.steps)
        levels = shooter.space.reachable(starts[None], initial.levels)[0]
        initial = initial.groups(np.zeros(len(levels), int))
        places = [self._places(initial.state)]
        for step in range(shooter.task.steps):
            initial = shooter.after_levels(initial, levels[:, step])
            places.append(self._places(initial.state))
        return np.nanmin(places, axis=(0, 1, 2)), np.nanmax(places, axis=(0, 1, 2))

    def _places(self, state: np.ndarray) -> np.ndarray:
        shares = state[..., self._axes] / self._shooter.task.population
        return np.where(self._logarithmic, np.log(np.maximum(shares, _SMALLEST_SHARE)), shares)

    def _coordinates(self, state: np.ndarray) -> np.ndarray:
        coordinates = np.nan_to_num((self._places(state) - self._first) / self._spacing)
        return np.clip(coordinates, 0, self._shape - 1 - 1e-9)

    def _interpolation(self, settings: np.ndarray, state: np.ndarray) -> sparse.csr_array:
        """The matrix that takes values on the grid to values at these settings and states."""
        below, part = np.divmod(self._coordinates(state), 1)
        corners = np.indices((2,) * len(self._axes)).reshape(len(self._axes), -1).T
        weights = np.where(corners, part[:, None], 1 - part[:, None]).prod(axis=2)
        cells = np.moveaxis(below.astype(int)[:, None] + corners, -1, 0)
        size = self._shape.prod()
        columns = settings[:, None] * size + np.ravel_multi_index(tuple(cells), self._shape)
        starts = np.arange(len(state) + 1) * len(corners)
        entries = (weights.ravel().astype(np.float32), columns.ravel(), starts)
        return sparse.csr_array(entries, shape=(len(state), len(self._settings) * size))
