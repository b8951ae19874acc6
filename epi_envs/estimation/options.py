"""The options for the next step, side by side, and the assumptions that would change the best."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from epi_envs.calibration.forward_model import Array
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import Expr, maximum
from epi_envs.envs.charts import course
from epi_envs.policies.control.mpc.planners import first_plan, planning_shooter
from epi_envs.policies.control.shooting.accuracy import by_group
from epi_envs.policies.control.shooting.batch import CAREFUL_RATE
from epi_envs.policies.control.shooting.descent import descend
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import Episodes, best_first, recorded, rollout

DRAWS, LOAD_STEPS = 64, 8
_ITERATIONS = 30
_SEED = seed_for(Purpose.ESTIMATION)


class Options:
    """Each option holds for one step from today. After it, all follow one plan for each draw.

    That plan knows its draw, and so stands for decisions that go on learning from the data.
    `levels` has each option's by name, and `same_as` names the first that has the same, but for
    the levers that are `idle`.
    """

    def __init__(self, task: Task, advised: Array):
        self._task = replace(task.nominal, randomize=True, max_changes=None).in_world({})
        self._shooter = planning_shooter(task.assumed.in_world({}))
        space = self._shooter.space
        self._plan = space.levels(first_plan(task, self._shooter)[None, None], space.initial[None])
        others = {
            "present": space.initial,
            "nothing": space.low,
            "more": _moved(task, advised, 1),
            "less": _moved(task, advised, -1),
        }
        within = space.reachable(
            np.array(list(others.values()))[None, :, None], space.initial[None]
        )
        self.levels = {"advised": advised, **dict(zip(others, within[0, :, 0], strict=True))}
        self.idle = _idle(self._task, advised)
        acting = {
            n: x[~np.isin(list(task.model.levers), self.idle)] for n, x in self.levels.items()
        }
        self.same_as = {
            name: next(n for n, other in acting.items() if np.allclose(other, own, 1e-9, 0))
            for name, own in acting.items()
        }
        self._distinct = list(dict.fromkeys(self.same_as.values()))
        self._outcome = self._played({})

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each option. Costs and health are a head, and means over the draws."""
        played, values = self._outcome
        by_draw = {
            "net_cost": played.totals["net_cost"],
            "intervention_cost": played.totals["intervention_cost"],
            "illness_cost": played.money - played.totals["intervention_cost"],
            "health_loss": played.health_loss,
        }
        for name, peak in self._peaks(played, values):
            by_draw |= {f"load_{name}": peak, f"chance_over_{name}": peak > 1}
        winners = best_first(_by_option(played.breach).T, _by_option(played.objective).T)[:, 0]
        columns = {name: _by_option(each).mean(axis=1) for name, each in by_draw.items()}
        columns["chance_best"] = np.bincount(winners, minlength=len(self._distinct)) / DRAWS
        found = pd.DataFrame(columns, index=self._distinct).loc[list(self.same_as.values())]
        found.index = pd.Index(list(self.levels), name="option")
        found["chance_best"] *= [name == first for name, first in self.same_as.items()]
        levers = pd.DataFrame(self.levels, index=list(self._task.model.levers)).T
        return found.join(levers.rename(columns=lambda name: name + "_" * (name in columns)))

    @property
    def best(self) -> str:
        return self._best(self._outcome[0])[0]

    @cached_property
    def what_if(self) -> pd.DataFrame:
        """For each other assumption, the best option and the net cost that it saves a head."""
        rows = {"as assumed": self._best(self._outcome[0])}
        rows |= {name: self._best(self._played(own)[0]) for name, own in self._other_assumptions()}
        found = pd.DataFrame(rows.values(), pd.Index(rows, name="assumption"), ["best", "saves"])
        return found.assign(changes=found["best"] != self.best)

    def _played(self, params: Values) -> tuple[Episodes, Values]:
        """The episodes of each distinct option in turn, and their parameters."""
        simulator, shooter = Simulator(self._task, DRAWS), self._shooter
        simulator.set_params(params)
        simulator.reset(_SEED)
        initial = shooter.initial_state(by_group(simulator.values), simulator.state[:, None])
        plans = descend(shooter, initial, self._plan.repeat(DRAWS, 0), _ITERATIONS, CAREFUL_RATE)
        copies = len(self._distinct)
        plans = np.tile(plans[:, 0], (copies, 1, 1))
        plans[:, 0] = np.repeat([self.levels[name] for name in self._distinct], DRAWS, axis=0)
        policy = Replay(plans, sets_levels=True, each=True)
        played = rollout(
            self._task, policy, DRAWS, _SEED, params=params, copies=copies, record=not params
        )
        values = {n: np.tile(x, copies) if np.ndim(x) else x for n, x in simulator.values.items()}
        return played, values

    def _best(self, played: Episodes) -> tuple[str, float]:
        costs = _by_option(played.objective).mean(axis=1)
        best = best_first(_by_option(played.breach > 0).mean(axis=1), costs)[0]
        return self._distinct[best], float(costs[0] - costs[best])

    def _peaks(self, played: Episodes, values: Values) -> Iterator[tuple[str, Array]]:
        path, shares = recorded(played), loads(self._task)
        if shares:
            states, levels = path.states[: LOAD_STEPS + 1], path.levels[:LOAD_STEPS]
            courses = course(self._task, list(shares.values()), states, levels, values)[1]
            yield from zip(shares, courses.max(axis=1), strict=True)

    def _other_assumptions(self) -> Iterator[tuple[str, Values]]:
        task = self._task
        factor, wtp = str(task.model.infection_factor), task.values["wtp"]
        yield "health is worth half as much (wtp)", {"wtp": wtp / 2}
        yield "health is worth twice as much (wtp)", {"wtp": wtp * 2}
        # The data fix today's infections, whatever the levers that are now on may do.
        weaker = worlds.as_values(task.model, {"effect": 0.5})
        rate = [task.equations.infections(task.equations.flows)]
        now, then = (float(task.evaluate(rate, values=own)[0]) for own in (None, weaker))
        kept = task.values[factor] * (now / then if now > 0 < then else 1)
        yield "the levers have half the effect", weaker | {factor: kept}
        yield "transmission falls by a fifth", {factor: 0.8 * task.values[factor]}
        yield "transmission rises by a fifth", {factor: 1.2 * task.values[factor]}


def loads(task: Task) -> dict[str, Expr]:
    """What each limit and each reported capacity holds, as a share of what it may."""
    model, series = task.model, task.model.reports | task.model.measures
    pairs = {n: (x.value, x.capacity) for n, x in series.items() if x.capacity is not None}
    pairs |= {name: (limit.value, limit.at_most) for name, limit in model.limits.items()}
    return {name: value / maximum(most, 1e-100) for name, (value, most) in pairs.items()}


def _by_option(episodes: np.ndarray) -> np.ndarray:
    return episodes.reshape(-1, DRAWS)


def _idle(task: Task, levels: Array) -> list[str]:
    """The levers that change nothing in the next step of any draw, as doses before a vaccine."""
    simulator = Simulator(task, DRAWS)

    def outcome(lever: int, level: float) -> Array:
        simulator.reset(_SEED)
        tried = np.where(np.arange(len(levels)) == lever, level, levels)
        results = simulator.step_levels(np.tile(tried, (DRAWS, 1)))[1]
        return np.append(simulator.state, results[simulator.result_names.index("net_cost")])

    return [
        name
        for i, (name, lever) in enumerate(zip(task.model.levers, task.levers, strict=True))
        if np.array_equal(outcome(i, lever.low), outcome(i, lever.high))
    ]


def _moved(task: Task, levels: Array, side: int) -> Array:
    """Each lever at its next level on that `side`. Shares of a supply stay, unless all are."""
    shares = {name for supply in task.model.supplies.values() for name in supply.levers}
    shares = shares if task.model.levers.keys() - shares else set()
    moved = levels.copy()
    for i, (name, lever) in enumerate(zip(task.model.levers, task.levers, strict=True)):
        slack = 1e-6 * (lever.high - lever.low)
        beyond = [x for x in lever.levels[::side] if side * (x - levels[i]) > slack]
        moved[i] = beyond[0] if beyond and name not in shares else levels[i]
    return moved
