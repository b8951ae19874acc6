"""A task: a model, a scenario and the keywords of an environment, all resolved and checked."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from hashlib import sha256
from itertools import product
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from epi_envs.engine.problem import model_warnings, worlds
from epi_envs.engine.problem.checks import check_start, check_whole_people
from epi_envs.engine.problem.declaration import (
    COMMON_REWARDS,
    TIME,
    Model,
    Parameter,
    Range,
    Series,
)
from epi_envs.engine.problem.declaration.series import course, over_time, points
from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.problem.parameters import Values, expanded, overridden, population, quantile
from epi_envs.engine.problem.reports import Reported, reported
from epi_envs.engine.problem.scenario import (
    Scenario,
    ScenarioSource,
    load_scenario,
)
from epi_envs.engine.problem.sections import LeverSettings, Value
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    evaluate,
    flatten,
    symbol,
    symbols_in,
    unrolled,
)
from epi_envs.errors import InputError, check_whole, unknown

# A number or an array for each compartment, or for each lever.
Columns = Sequence[float | np.ndarray] | np.ndarray
MAX_ACTIONS = 100_000
FLAGS = ("continuous", "stochastic", "randomize", "surveillance", "multi_discrete", "robust")
KEYWORDS = ("scenario", "params", "reward", "budget", "max_changes", "world", *FLAGS)
# A scenario that is stored holds the derived starts too, under this note. They are not read back.
_DERIVED = "derived from other parameters"
_SHARE = Parameter("reporting", 1, "share", "assumed", "the share that is reported", high=1)


@dataclass(frozen=True, eq=False)
class Task:
    """`scenario.params` holds every parameter. Use `dataclasses.replace` to vary a keyword.

    `world` has the parameters of the world that was given. A `robust` task without one draws them.
    """

    model: Model
    scenario: Scenario
    reward: str
    continuous: bool = False
    stochastic: bool = False
    randomize: bool = False
    surveillance: bool = False
    budget: float | None = None
    scenario_name: str = field(default="default", kw_only=True)
    multi_discrete: bool = field(default=False, kw_only=True)
    max_changes: int | None = field(default=None, kw_only=True)
    robust: bool = field(default=False, kw_only=True)
    world: Values | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.continuous:
            object.__setattr__(self, "multi_discrete", False)

    @staticmethod
    def create(
        model: Model,
        scenario: ScenarioSource = "default",
        params: Mapping[str, float] | None = None,
        reward: str | None = None,
        budget: float | None = None,
        max_changes: int | None = None,
        world: worlds.World | None = None,
        **flags: bool,
    ) -> Task:
        """The task that these keywords of `gym.make` describe."""
        flags.setdefault("multi_discrete", model.multi_discrete)
        for name, flag in flags.items():
            if name not in FLAGS:
                raise unknown("keyword", name, (*KEYWORDS, "render_mode"))
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, but is {flag!r}.")
        if budget is not None and (
            isinstance(budget, bool) or not isinstance(budget, Real) or not 0 <= budget < math.inf
        ):
            raise InputError(f"budget must be a finite amount a head, 0 or more, not {budget!r}.")
        if max_changes is not None:
            check_whole("max_changes", max_changes, 0)
        loaded = load_scenario(model, scenario)
        model = loaded.model_for(model)
        rewards = [*COMMON_REWARDS, *model.rewards]
        if reward is not None and reward not in rewards:
            raise unknown(f"reward of {model.name}", reward, rewards)
        declared = {
            name: Value(value=p.value, source=p.source) for name, p in model.parameters.items()
        }
        task = Task(
            model,
            loaded.model_copy(update={"params": _with(model, declared, loaded.params)}),
            reward or loaded.reward,
            budget=None if budget is None else float(budget),
            max_changes=None if max_changes is None else int(max_changes),
            world=None,
            scenario_name="custom" if isinstance(scenario, dict) else str(scenario),
            **{name: bool(flag) for name, flag in flags.items()},
        )
        end = loaded.start_time + task.duration
        model_warnings.warn(model_warnings.about_series(task.series, end))
        task = task.with_params({} if params is None else params)
        if world is None:
            return task
        task.check_world(world)
        return task.in_world(world)

    def check_world(self, world: worlds.World) -> None:
        """Refuse a fault that this task has no way to show."""
        values = worlds.as_values(self.model, world)
        for key, flag in worlds.NEEDS.items():
            default = worlds.KEYS[key]
            if np.any(values[default.name] != default.value) and not getattr(self, flag):
                raise InputError(
                    f"A world's {key} changes nothing without {flag}. Turn that on, or use the "
                    f"uncertain or the robust form."
                )

    def in_world(self, world: worlds.World) -> Task:
        """This task where the truth differs from the scenario as `world` says."""
        return self._with_world(worlds.as_values(self.model, world))

    def _with_world(self, changes: Values) -> Task:
        for name in (name for name in changes if np.ndim(changes[name])):
            raise InputError(
                f"{name} must be one number here. Only a batch of environments takes a list."
            )
        before = self.world or worlds.faultless(self.model)
        return replace(self, world=worlds.overridden(self.model, before, changes))

    def with_params(self, params: Mapping[str, float]) -> Task:
        """This task with other parameter values."""
        params, world = worlds.split(expanded(self.model, params))
        values = overridden(self.model, self.values, params)
        for name in (name for name in params if np.ndim(params[name])):
            raise InputError(f"Parameter {name} must be one number, but is {params[name]!r}.")
        changes = {
            name: Value(
                value=value, note=_DERIVED if name in self.model.formulas else "set by the user"
            )
            for name, value in values.items()
            if value != self.values[name]
        }
        update = {"params": self.scenario.params | changes}
        task = replace(self, scenario=self.scenario.model_copy(update=update))
        check_start(task.equations, task.levers, task.evaluate, task.budget is not None)
        if task.stochastic:
            check_whole_people(task.model, values)
        return task._with_world(world) if world else task

    def keywords(self) -> dict[str, Any]:
        """Plain data from which `create` makes this task again, with no file needed."""
        return {
            "scenario": self.scenario.contents(),
            "reward": self.reward,
            "budget": self.budget,
            "max_changes": self.max_changes,
            "world": self.world and worlds.as_world(self.world),
            **{name: getattr(self, name) for name in FLAGS},
        }

    @property
    def uncertain(self) -> bool:
        return self.stochastic or self.randomize or self.surveillance or self.robust

    @property
    def nominal(self) -> Task:
        """This task with every source of uncertainty off. A world that was given stays."""
        return replace(self, stochastic=False, randomize=False, surveillance=False, robust=False)

    @property
    def assumed(self) -> Task:
        """This task as policies believe it to be: without the world that was given."""
        return self if self.world is None else replace(self, world=None)

    @property
    def draws_worlds(self) -> bool:
        return self.robust and self.world is None

    @property
    def draws_reporting(self) -> bool:
        return self.randomize and self.surveillance and self.scenario.reporting_prior is not None

    @property
    def jointly_drawn(self) -> list[str]:
        """The parameters in the scenario's table of draws, but for today's head counts."""
        today = {x.value for x in self.equations.start} if self.model.resumes else ()
        return [name for name in self.scenario.draws if name not in today]

    @property
    def has_world(self) -> bool:
        """Whether a world's keys are among the parameters."""
        return self.world is not None or self.robust or self.draws_reporting

    @property
    def most_lateness(self) -> int:
        """The further steps for which a report may have to be kept."""
        return worlds.MAX_LATENESS if self.world else worlds.MAX_DRAWN_LATENESS * self.robust

    @property
    def steps(self) -> int:
        return self.scenario.steps

    @property
    def duration(self) -> float:
        """Of an episode, in the model's unit of time."""
        return self.steps * self.scenario.step_length

    @property
    def population(self) -> float:
        return float(population(self.model, self.values))

    @cached_property
    def values(self) -> Values:
        values = {name: entry.value for name, entry in self.scenario.params.items()}
        return values | (self.world or worlds.faultless(self.model)) if self.has_world else values

    @cached_property
    def levers(self) -> list[LeverSettings]:
        """Each lever's settings, in the declared order."""
        return [self.scenario.levers[name] for name in self.model.levers]

    @property
    def lowest(self) -> np.ndarray:
        """Each lever's lowest level, which is doing nothing."""
        return np.array([lever.low for lever in self.levers])

    @property
    def highest(self) -> np.ndarray:
        return np.array([lever.high for lever in self.levers])

    @property
    def choices(self) -> list[int]:
        """How many discrete choices each lever has."""
        return [len(lever.choices) for lever in self.levers]

    def in_words(self, lever: str, level: float, where: str = "") -> str:
        """What to do, such as "cut sharing by 57%", in its own stratum or else `where`."""
        settings = self.scenario.levers[lever]
        reach = (level - settings.low) / (settings.high - settings.low)
        return self.model.levers[lever].in_words(level, reach, where)

    @cached_property
    def series(self) -> dict[str, Series]:
        """Each series as declared or as the scenario replaces it, and each parameter's course."""
        found = dict(self.model.time_series)
        for name, new in self.scenario.series.items():
            old = self.model.as_series(name)
            joined = old.interpolate if new.interpolate is None else new.interpolate
            blank = replace(old, interpolate=joined, repeat=new.repeat, source=new.source)
            found[name] = own = points(
                blank, self.model.time_unit, new.values, new.times, new.every
            )
            # Values that fit within a declared period are a new pattern for it.
            if old.repeat and not new.repeat and own.times[-1] - own.times[0] < old.repeat:
                found[name] = replace(own, repeat=old.repeat)
        return found

    @cached_property
    def caps(self) -> dict[str, float]:
        """The bound of each limit, at the start."""
        return {n: float(self.evaluate([cap])[0]) for n, (_, cap) in self.equations.limits.items()}

    @cached_property
    def reports(self) -> list[Reported]:
        """The series that surveillance shows."""
        return reported(self.equations, self.scenario)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """For the sensitivity analysis alone. A declared range moves with its parameter's value."""
        equations, found = self.equations, {}
        priced = [*equations.cost_rates.values(), *equations.burdens.values()]
        priced += equations.one_offs.values()
        priced += equations.bind([c for pulse in self.model.pulses for c in pulse.costs.values()])
        used = {x.value for x in symbols_in(*priced, *equations.flows)}
        for name, declared in self.model.ranges.items():
            parameter, value = self.model.parameters[name], self.values[name]
            if name in used and value == parameter.value:
                found[name] = declared
            elif name in used and value and parameter.value:
                ends = sorted(
                    end * value / parameter.value for end in (declared.low, declared.high)
                )
                low, high = np.clip(ends, parameter.low, parameter.high).tolist()
                found[name] = Range(low, high, note="as wide, in proportion, as the declared range")
        return found | {name: Range(**dict(own)) for name, own in self.scenario.ranges.items()}

    @cached_property
    def action_table(self) -> np.ndarray:
        """[action, lever]: the level, or the move, that each discrete action stands for."""
        count = math.prod(self.choices)
        if count > MAX_ACTIONS:
            raise InputError(
                f"The levers of {self.model.name} combine to {count:,} actions, and the limit is "
                f"{MAX_ACTIONS:,}. Use fewer levels, multi_discrete=True or continuous=True."
            )
        return np.array(list(product(*(lever.choices for lever in self.levers))))

    @cached_property
    def equations(self) -> Equations:
        constants: list[tuple[Expr, Term]] = [
            (symbol(name), self.values[name])
            for name, p in self.model.parameters.items()
            if p.switch
        ]
        for lever, settings in zip(self.model.levers.values(), self.levers, strict=True):
            constants += [(lever.low, settings.low), (lever.high, settings.high)]
        horizon, start = self.duration, self.scenario.start_time
        for name, series in self.series.items():
            timed = course if name in self.model.parameters else over_time
            constants.append((symbol(name), timed(series, start + horizon)))
        objective = self.reward if self.reward in self.model.rewards else "net-cost"
        return _equations(
            self.model, tuple(constants), objective, horizon if self.has_world else None, start
        )

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that could change the best policy, or its cost."""
        scenario = self.scenario
        contents: list[Any] = [
            self.equations.fingerprint,
            self.values,
            [scenario.steps, scenario.step_length, scenario.substeps, self.budget],
            [lever.model_dump() for lever in self.levers],
            [self.continuous, self.stochastic, self.randomize, self.surveillance],
            {n: [p.distribution, p.spread] for n, p in scenario.priors.items() if self.randomize},
            scenario.surveillance.model_dump() if self.surveillance else None,
        ]
        # What a task does not use stays out, so that its stored plans remain its own.
        if self.multi_discrete or self.max_changes is not None:
            contents.append([self.multi_discrete, self.max_changes])
        if self.randomize and scenario.draws:
            contents.append({name: column.model_dump() for name, column in scenario.draws.items()})
        if self.surveillance and scenario.under_way:
            contents.append([report.history for report in self.reports])
        if self.robust:
            contents.append(["robust", self.draws_worlds])
        if self.draws_reporting and (prior := scenario.reporting_prior):
            contents.append([prior.distribution, prior.spread])
        if self.surveillance and self.model.reports:
            roots = [x for r in self.reports for x in (r.value, r.size)]
            shown = [[r.name, r.is_flow, r.settings.model_dump()] for r in self.reports]
            contents.append([flatten(unrolled(roots)), shown])
        return sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()

    def drawn_world(
        self,
        values: Values,
        uniform: Callable[[int], Any],
        xp: ModuleType = np,
        special: ModuleType | None = None,
    ) -> Values:
        """What an episode draws of its world, from the uniform numbers up to `worlds.DRAWS`."""
        world = worlds.drawn(self.model, uniform, xp) if self.draws_worlds else {}
        if self.draws_reporting and (prior := self.scenario.reporting_prior):
            values, share = values | world, self.scenario.surveillance.reporting
            found = quantile(
                _SHARE,
                share,
                prior,
                uniform(worlds.DRAWS),
                xp,
                special,
                values[worlds.SPREAD.value],
            )
            world[worlds.REPORTING.value] = values[worlds.REPORTING.value] * found / share
        return world

    def evaluate(
        self,
        exprs: Sequence[Expr],
        state: Columns | None = None,
        levers: Columns | None = None,
        time: float | np.ndarray = 0.0,
        values: Values | None = None,
        previous: Columns | None = None,
    ) -> list[Any]:
        """Values of bound expressions in NumPy, by default at the start.

        `state` and `levers` have one entry for each compartment and lever: numbers, or arrays.
        `values` replace the task's own parameters, or give other symbols, by name. The levers have
        not moved, unless their `previous` levels say so.
        """
        equations = self.equations
        values = self.values | values if values else self.values
        given = {p: values[p.value] for p in equations.parameters} | {TIME: time}
        given |= {symbol(name): values[name] for name in values.keys() - self.values.keys()}
        state = [given[start] for start in equations.start] if state is None else state
        levers = [lever.initial for lever in self.levers] if levers is None else levers
        given.update(zip(equations.state, state, strict=True))
        given.update(zip(equations.levers, levers, strict=True))
        given.update(zip(equations.previous, levers if previous is None else previous, strict=True))
        with np.errstate(all="ignore"):
            return evaluate(exprs, given)


@lru_cache(maxsize=64)
def _equations(
    model: Model,
    constants: tuple[tuple[Expr, Any], ...],
    reward: str,
    world_horizon: float | None,
    start_time: float,
) -> Equations:
    return Equations(model, dict(constants), reward, world_horizon, start_time)


def _with(model: Model, params: dict[str, Value], changes: dict[str, Value]) -> dict[str, Value]:
    """`params` under a scenario's `changes`, of which `population` rescales all the others."""
    merged = params | changes
    size = merged.pop("population", None)
    stale = {n for n in model.formulas if n not in changes or changes[n].note == _DERIVED}
    values = overridden(
        model, {}, {n: entry.value for n, entry in merged.items() if n not in stale}
    )
    if size is not None:
        values = overridden(model, values, {"population": size.value})
    merged |= {name: params[name].model_copy(update={"note": _DERIVED}) for name in model.formulas}
    return {
        name: entry.model_copy(update={"value": values[name]}) for name, entry in merged.items()
    }
