"""Runs the programs of a `Step`, as the native driver does, in pure functions."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.typing import ArrayLike

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.families import families
from epi_envs.engine.problem.joint_draws import drawn_rows
from epi_envs.engine.problem.observation import NO_CASES, observation_bounds
from epi_envs.engine.problem.parameters import quantile, same_population, with_derived
from epi_envs.engine.problem.scenario import MAX_SUBSTEPS
from epi_envs.engine.problem.seeds import Stream
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import step as rows
from epi_envs.engine.simulation.actions import action_decoder
from epi_envs.engine.simulation.rules.reporting import past_rows
from epi_envs.engine.simulation.substeps import FAULT
from epi_envs.engine.symbolic.bundles import families_among
from epi_envs.engine.symbolic.expr import Expr, symbol, symbols_in
from epi_envs.engine.symbolic.linear import invariants
from epi_envs.envs.spaces import action_space, observation_space
from epi_envs.errors import InputError, unknown
from epi_envs.jax.arrays import (
    Element,
    Values,
    families_in,
    packed,
    regrouped,
    spread,
    stacked,
    unpacked,
)
from epi_envs.jax.loops import alike, anywhere, repeated
from epi_envs.jax.operations import Arithmetic, with_slope_of

Array = jax.Array
Params = dict[str, Any]
Transition = tuple[Array, "EnvState", Array, Array, dict[str, Array]]
_NUDGE = 1e-3


class EnvState(NamedTuple):
    """`drawn` has the episode's hidden parameters, and `past` any observed actions."""

    rows: Array
    drawn: dict[str, Array]
    past: Array


# Pickles of an earlier release's states name it so.
State = EnvState


class Environment:
    """One episode, as compiled pure functions of a key and a state. `vmap` makes a batch of it.

    Nothing can raise under `jit`. Where the native environment would, as for an action outside
    the space, the reward is NaN. It has `horizon`, `observation_names` and `default_params`.
    """

    def __init__(self, task: Task, checked: bool = True):
        self._task, self._math = task, Arithmetic(jnp.zeros(()).dtype)
        self._arguments = task, checked
        self._step = step = rows.Step(task, float(np.finfo(self._math.dtype).eps), checked)
        bounds = observation_bounds(task, step.observed)
        self._spaces = observation_space(bounds), action_space(task)
        self.horizon, self.observation_names = task.steps, list(bounds)
        free = (p.value for p in task.equations.parameters if p.value not in task.model.formulas)
        values = {name: task.values[name] for name in free}
        values = values if task.world else worlds.split(values)[0]
        values |= {} if task.budget is None else {"budget": task.budget}
        self.default_params: Params = {name: self._real(x) for name, x in values.items()}

        turn = [*step.substep.values(), *step.leap.values()]
        carried, used = list({**step.substep, **step.leap}), symbols_in(*turn)
        fixed = invariants(turn, [*carried, *({rows.TRANSITION_KEY} & used)])
        fixed += sorted(used - set(carried), key=lambda x: x.value)
        self._carried = families(task.model, carried)
        self._formulas = {symbol(name): x for name, x in task.model.formulas.items()}
        self._free = families(
            task.model, (symbol(n) for n in task.values if n not in task.model.formulas)
        )
        lasting = dict.fromkeys([*self._formulas, *step.state, *step.requests, *step.begin])
        known = [*self._free, *families(task.model, lasting)]
        self._fixed = families_among(fixed, known)
        self._unchanged = {
            x.value: self.default_params[x.value]
            for family in self._free
            for x in family
            if len(family) > 1 and x.value in self.default_params
        }
        remaining = self._carried.index([rows.REMAINING])
        turn_once = jax.jit(self._turn, inline=True)
        self._substeps = repeated(turn_once, lambda carry: carry[remaining] > 0, MAX_SUBSTEPS)
        # Inlined, so that within a caller's `jit` they leave no trace.
        self._jitted_reset = jax.jit(self._reset, inline=True)
        self._jitted_step = jax.jit(self._step_or_reset, inline=True)
        self._jitted_step_env = jax.jit(self._step_env, inline=True)

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled functions belong to one process, and are made again where this is loaded."""
        return type(self), self._arguments, {"default_params": self.default_params}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing else can change, so a copy shares what is compiled."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), default_params=dict(self.default_params))
        return twin

    def observation_space(self, params: Params | None = None) -> gym.Space[Any]:
        """Gymnasium's, which does not depend on `params`."""
        return self._spaces[0]

    def action_space(self, params: Params | None = None) -> gym.Space[Any]:
        """Gymnasium's, which does not depend on `params`."""
        return self._spaces[1]

    def reset(self, key: Array, params: Params | None = None) -> tuple[Array, EnvState]:
        """The first observation and the state, for a random `key` and these `params`."""
        return self._jitted_reset(key, self._checked(params))

    def step(
        self, key: Array, state: EnvState, action: ArrayLike, params: Params | None = None
    ) -> Transition:
        """`step_env`, but where the episode is done, the observation and state start the next."""
        return self._jitted_step(key, state, action, self._checked(params))

    def step_env(
        self, key: Array, state: EnvState, action: ArrayLike, params: Params | None = None
    ) -> Transition:
        """(observation, state, reward, done, info) after `action`, with the noise of `key`."""
        return self._jitted_step_env(key, state, action, self._checked(params))

    def counts(self, state: EnvState) -> dict[str, Array]:
        """Each compartment's head count in a `state`, or in a batch of them."""
        names = enumerate(self._task.model.compartments, start=len(self._task.levers))
        return {name: state.rows[..., row] for row, name in names}

    def _reset(self, key: Array, params: Params) -> tuple[Array, EnvState]:
        task, step = self._task, self._step
        drawn = self._drawn(key, params) if task.randomize or task.draws_worlds else {}
        values = self._parameters(params, drawn)
        counts = stacked([values[start] for start in task.equations.start])
        if task.stochastic:
            counters = np.array([c.is_counter for c in task.model.compartments.values()])
            counts = with_slope_of(counts, jnp.where(counters, counts, jnp.rint(counts)))
        # The keys only tell the streams apart, since each step brings its own noise.
        levels, past_reports = [x.initial for x in task.levers], past_rows(task, step.reports)
        given = levels, counts, [1, 2, *past_reports]
        values |= self._named(step.given, jnp.concatenate([self._real(x) for x in given]))
        values |= self._run(step.reset, values)
        steps = task.steps * task.scenario.observe_past_actions
        past = jnp.zeros((steps, len(task.levers)), self._math.dtype)
        return alike(self._observed(values, drawn, past), jax.random.key_data(key), params)

    def _step_or_reset(
        self, key: Array, state: EnvState, action: ArrayLike, params: Params
    ) -> Transition:
        stepping, resetting = jax.random.split(key)
        observation, state, reward, done, info = self._step_env(stepping, state, action, params)
        chosen = jax.lax.cond(
            anywhere(done),
            lambda: jax.tree.map(
                lambda first, last: jnp.where(done, first, last),
                self._reset(resetting, params),
                (observation, state),
            ),
            lambda: (observation, state),
        )
        return chosen[0], chosen[1], reward, done, info

    def _step_env(
        self, key: Array, state: EnvState, action: ArrayLike, params: Params
    ) -> Transition:
        task, step, noise = self._task, self._step, jax.random.key_data(key).ravel()[:2]
        state, noise = alike((state, noise), action, params)
        values = self._parameters(params, state.drawn)
        values |= self._named(step.state, state.rows)
        requests, scaled, valid = self._decoded(action, state.rows[: len(task.levers)])
        values |= self._named(step.requests, requests)
        if task.budget is not None:
            values[rows.SCALE] = self._affordable(values, noise)
        values = self._integrated(values, noise)
        results = self._math.evaluate(list(step.results.values()), values, noise)
        info = dict(zip(step.results, results, strict=True))
        taken = self._taken(state)
        valid &= (values[rows.REMAINING] <= 0) & (values.get(FAULT, 0) <= 0) & (taken < task.steps)
        if task.world:  # lateness is a whole number of steps, for which there must be room
            late = values[worlds.LATENESS]
            valid &= (late % 1 == 0) & (late >= 0) & (late <= task.most_lateness)
        values |= self._run(step.finish, values, noise)
        reward = info.pop("reward")
        if task.reward == "vector":
            money = info["intervention_cost"] + info["illness_cost"] + info["future_illness_cost"]
            reward = -jnp.stack([info["health_loss"] + info["future_health_loss"], money])
        past = state.past.at[taken.astype(int)].set(scaled) if state.past.size else state.past
        observation, state = alike(self._observed(values, state.drawn, past), noise)
        return observation, state, jnp.where(valid, reward, jnp.nan), taken + 1 >= task.steps, info

    def _taken(self, state: EnvState) -> Array:
        return state.rows[self._step.state.index(rows.STEP)]

    def _real(self, value: Any) -> Array:
        return jnp.asarray(value, self._math.dtype)

    def _assigned(self, program: dict[Any, Expr], values: Values, noise: Any = None) -> Any:
        found = self._math.entries(list(program.values()), values, noise)
        return dict(zip(program, found, strict=True))

    def _named(self, symbols: Sequence[Expr], array: Array) -> Values:
        """The values of `symbols`, which `array` holds in order, with each family as an array."""
        own = families(self._task.model, symbols)
        if len(own) == len(symbols):
            return dict(zip(symbols, array, strict=True))
        return regrouped(own, spread(symbols, array))

    def _run(self, program: rows.Assignments, values: Values, noise: Any = None) -> Values:
        """What `program` assigns, with each family as an array."""
        own = families(self._task.model, program)
        return regrouped(own, self._assigned(program, values, noise))

    def _checked(self, params: Params | None) -> Params:
        for name in (params or {}).keys() - self.default_params.keys():
            if str(name).startswith(worlds.PREFIX) and not self._task.world:
                raise InputError(
                    f"{name} is a parameter only if make is given a world, or world={{}}."
                )
            if name in self._task.values or name == "population":
                raise InputError(f"{name} shapes the task itself. Give it to make as params=.")
            raise unknown("parameter", name, self.default_params)
        # Thousands of arguments would take longer to pass than a step takes.
        given = self.default_params | (params or {})
        return {n: self._real(x) for n, x in given.items() if x is not self._unchanged.get(n)}

    def _drawn(self, key: Array, centres: Params) -> Params:
        task, model = self._task, self._task.model
        priors = task.scenario.priors if task.randomize else {}
        edge = np.finfo(self._math.dtype).eps
        chances = jax.random.uniform(key, (len(priors),), self._math.dtype, edge, 1 - edge)
        before = with_derived(model, self._completed(centres), self._math.operations)
        after = dict(before)
        if task.draws_worlds or task.draws_reporting:
            key, size = jax.random.fold_in(key, Stream.WORLD), (worlds.DRAWS + 1,)
            more = jax.random.uniform(key, size, self._math.dtype, edge, 1 - edge)
            after |= task.drawn_world(before, more.__getitem__, jnp, special)
        widening = after.get(worlds.SPREAD.value, 1)
        after |= {
            name: quantile(
                model.parameters[name], before[name], prior, chance, jnp, special, widening
            )
            for (name, prior), chance in zip(priors.items(), chances, strict=True)
        }
        if task.randomize and task.scenario.draws:
            row = jax.random.uniform(jax.random.fold_in(key, Stream.PRIORS), (), self._math.dtype)
            after |= drawn_rows(model, before, task.scenario.draws, row, jnp, widening)
        after = same_population(model, before, after)
        return {name: x for name, x in after.items() if x is not before[name]}

    def _completed(self, params: Params) -> Params:
        real = self._math.dtype.type
        return {name: real(x) for name, x in self._task.values.items()} | params

    def _parameters(self, params: Params | None, drawn: Params) -> Values:
        given = self._completed(self._checked(params) | drawn)
        arrays = packed(self._free, {x: given[x.value] for family in self._free for x in family})
        values = unpacked(self._free, map(self._real, arrays))
        values |= self._run(self._formulas, values)
        values[rows.BUDGET] = self._real(given.get("budget", 0))
        return values | {rows.REWARD_SCALE: self._real(self._task.scenario.reward_scale)}

    def _observed(self, values: Values, drawn: Params, past: Array) -> tuple[Array, EnvState]:
        entries = stacked(list(self._assigned(self._step.observation, values).values()))
        if self._task.surveillance:  # the log of no cases has a slope that would drown all others
            logs = np.char.startswith(list(self._step.observation), "log_")
            entries = jnp.where(
                logs & (entries < NO_CASES), jax.lax.stop_gradient(entries), entries
            )
        state = EnvState(stacked([values[x] for x in self._step.state]), drawn, past)
        return jnp.concatenate([entries, past.ravel()]), state

    def _decoded(self, action: ArrayLike, levels: Array) -> tuple[Array, Array, Array]:
        """The levels asked for, the action from −1 to 1, and whether it is in the space."""
        task, action = self._task, jnp.asarray(action)
        shape = self._spaces[1].shape or ()
        if action.size != np.prod(shape):
            raise InputError(
                f"Expected an action of {self._spaces[1]}, but got the shape {action.shape}. "
                f"For a batch, use jax.vmap."
            )
        offset, slope, carry, low, high = self._real(action_decoder(task).decoding.T)
        action = action.reshape(shape)
        if task.continuous:
            scaled, valid = self._real(action), jnp.all(jnp.abs(action) <= 1 + 1e-6)
            chosen = offset + slope * scaled
        else:
            counts = np.array(task.choices) if task.multi_discrete else np.prod(task.choices)
            valid = jnp.all((action >= 0) & (action < counts) & (action % 1 == 0))
            whole = action.astype(int)
            picks = whole if task.multi_discrete else jnp.unravel_index(whole, task.choices)
            choices = [*zip_longest(*(lever.choices for lever in task.levers), fillvalue=0)]
            chosen = self._real(choices)[jnp.asarray(picks), np.arange(len(task.levers))]
            scaled = (chosen - offset) / slope
        wanted = chosen + carry * levels
        # A level at an end of its range keeps its whole slope, which `clip` would halve.
        margin = 1e-6 * (high - low)
        inside = (wanted >= low - margin) & (wanted <= high + margin)
        return (
            with_slope_of(jnp.where(inside, wanted, 0), jnp.clip(wanted, low, high)),
            scaled,
            valid,
        )

    def _turn(self, carry: list[Array], fixed: list[Array], noise: Array) -> list[Array]:
        values = unpacked([*self._carried, *self._fixed], [*carry, *fixed])
        for program in (self._step.substep, self._step.leap):
            values |= self._run(program, values, noise if self._task.stochastic else None)
        return packed(self._carried, values)

    def _integrated(self, values: Values, noise: Array) -> Values:
        values = values | self._run(self._step.begin, values)
        fixed = self._assigned({x: x for family in self._fixed for x in family}, values)
        given = packed(self._carried, values), packed(self._fixed, fixed), noise
        return values | unpacked(self._carried, self._substeps(*alike(given)))

    def _affordable(self, values: Values, noise: Array) -> Array:
        """The share of the request that the budget pays for, found by the step's own bisection.

        Its slope is that of the share at which nothing is overspent.
        """
        own = families_in(values) + [[x] for x in values if not isinstance(values[x], Element)]
        held, one = unpacked(own, jax.lax.stop_gradient(packed(own, values))), self._real(1)

        def trial(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tried = self._integrated(held | {rows.SCALE: now[0], rows.STRIDE: now[1]}, noise)
            after = self._assigned(self._step.bisect, tried)
            return after[rows.SCALE], after[rows.STRIDE], after[rows.UNSETTLED]

        scale = jax.lax.while_loop(lambda now: now[2] > 0, trial, alike((one, one, one), noise))[0]

        def overspent(given: Values, share: Array) -> Array:
            tried = self._integrated(given | {rows.SCALE: share}, noise)
            return self._math.evaluate([self._step.overspend], tried)[0]

        around = jax.vmap(lambda share: overspent(held, share))(
            scale + _NUDGE * self._real([0, 1, 2])
        )
        slope = (4 * around[1] - 3 * around[0] - around[2]) / (2 * _NUDGE)
        binds = (scale < 1) & (slope > 0)
        return with_slope_of(-overspent(values, scale) * binds / jnp.where(binds, slope, 1), scale)
