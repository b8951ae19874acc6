"""A batch of whole episodes as one differentiable function of a policy's weights."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import LONG, TIME, exp
from epi_envs.envs.memory import Recall
from epi_envs.jax.environment import Environment, EnvState
from epi_envs.jax.operations import with_slope_of
from epi_envs.policies.trained.network import padded, recurrent_step, rounded, squashed
from epi_envs.training.hyperparameters import ApgSettings
from epi_envs.training.inputs import Inputs, scaled_choices
from epi_envs.training.validation import Baselines, penalty

Array = jax.Array
Weights = dict[str, Any]
# Observations, states, any memory, the recurrent state, and what rounding still owes the levers.
_Carry = tuple[Array, EnvState, Array | None, Array, Array]


class Losses(NamedTuple):
    """Means over the episodes, all but `imitation` in typical returns.

    `harm` is by how much an episode costs more than it would have at the best fixed levels.
    """

    cost: Array
    excess: Array
    imitation: Array
    harm: Array | float = 0.0


# A step's losses, and its cost in each episode.
_StepCosts = tuple[Losses, Array]


class _Relaxed(Environment):
    """The task with continuous actions, of which a discrete one's choices are a few."""

    def bends(self, state: EnvState, action: Array) -> Array:
        """Half the second derivative of a step's cost by each entry of `action`."""
        task, equations = self._task, self._task.equations
        values = self._parameters(None, state.drawn)
        values |= self._named(equations.state, state.rows[len(action) :][: len(equations.state)])
        values[TIME] = self._taken(state) * task.scenario.step_length
        spending = equations.cost_rates["intervention"] / equations.heads
        rate = (
            equations.running_cost
            if equations.own_reward
            else spending / task.scenario.reward_scale
        )
        cost = rate * exp(-equations.discount * TIME) * task.scenario.step_length
        low, high = self._real([[lever.low, lever.high] for lever in task.levers]).T

        def at(scaled: Array) -> Array:
            levels = self._named(equations.levers, low + (high - low) * (scaled + 1) / 2)
            return self._math.evaluate([cost], values | levels)[0]

        def bend(j: Array | int) -> Array:
            first, middle, last = (at(action.at[j].set(x)) for x in (-1, 0, 1))
            return jnp.maximum((first + last) / 2 - middle, 0)

        bends = jnp.zeros_like(action)
        chosen = [j for j, lever in enumerate(task.levers) if not lever.moves]
        if len(chosen) > LONG:  # these would take long to compile one by one
            bends = bends.at[np.array(chosen)].set(jax.vmap(bend)(jnp.array(chosen)))
        else:
            for j in chosen:
                bends = bends.at[j].set(bend(j))
        return jax.lax.stop_gradient(bends)


class DifferentiableEpisodes:
    """`teacher` has the levels [step, lever] that the policy may be asked to imitate."""

    def __init__(
        self,
        task: Task,
        settings: ApgSettings,
        inputs: Inputs,
        baselines: Baselines,
        teacher: np.ndarray,
    ):
        self._task, self._settings, self._inputs = task, settings, inputs
        self._size, self._fixed = baselines.typical_return, baselines.fixed.targets
        self._steered = np.array([bool(lever.moves) for lever in task.levers])
        leaps = task.stochastic and settings.random_transitions
        relaxed = replace(task, continuous=True, multi_discrete=False, stochastic=leaps)
        self._env = _Relaxed(relaxed, checked=not settings.rough)
        self._table = None if task.continuous else padded(scaled_choices(task))
        ends = np.array([[lever.choices[0], lever.choices[-1]] for lever in task.levers]).T
        self._middle, self._half = ends.mean(axis=0), (ends[1] - ends[0]) / 2
        self._teacher = teacher

    def losses(self, weights: Weights, key: Array, noise: Array) -> Losses:
        """Each episode's outputs are shifted by normal numbers of the spread `noise`."""
        env, count, levers = self._env, self._settings.num_envs, len(self._task.levers)
        starts, step_keys, shifts = jax.random.split(key, 3)
        observations, states = jax.vmap(env.reset)(jax.random.split(starts, count))
        step_keys = jax.random.bits(step_keys, (env.horizon, count, 2), jnp.uint32)
        shifts = noise * jax.random.normal(shifts, (count, levers))
        recall = self._inputs.recall
        memory = jnp.asarray(recall.blank(count), observations.dtype) if recall else None
        rows = count * (self._inputs.sharing.strata if self._inputs.sharing else 1)
        hidden = jnp.zeros((rows, weights["recurrent.weight"].shape[1]))
        first = (observations, states, memory, hidden, jnp.zeros((count, levers)))

        def step(carry: _Carry, given: tuple[Array, Array]) -> tuple[_Carry, _StepCosts]:
            return self._step(weights, shifts, *carry, *given)

        each, costs = jax.lax.scan(step, first, (step_keys, jnp.asarray(self._teacher)))[1]
        cost, excess, imitation = (part.mean() for part in each[:3])
        harm: Array | float = 0.0
        if self._settings.loss_aversion:
            harm = jax.nn.relu(costs.sum(axis=0) - self._fixed_costs(states, step_keys)).mean()
        return Losses(cost * env.horizon, excess * env.horizon, imitation, harm)

    def _fixed_costs(self, states: EnvState, step_keys: Array) -> Array:
        """Of the same episodes under the same chance, at the best fixed levels."""

        def step(states: EnvState, keys: Array) -> tuple[EnvState, Array]:
            actions = jnp.clip(self._toward(self._fixed, states), -1, 1)
            return jax.vmap(self._env.step_env)(keys, states, actions)[1:3]

        return -jax.lax.scan(step, states, step_keys)[1].sum(axis=0) / self._size

    def _toward(self, levels: Array | np.ndarray, states: EnvState) -> Array:
        """The actions that would reach `levels`, which may lie beyond −1 and 1."""
        present = self._steered * states.rows[:, : len(self._steered)]
        return (levels - present - self._middle) / self._half

    def _step(
        self,
        weights: Weights,
        shifts: Array,
        observations: Array,
        states: EnvState,
        memory: Array | None,
        hidden: Array,
        owed: Array,
        step_keys: Array,
        taught: Array,
    ) -> tuple[_Carry, _StepCosts]:
        task, env, inputs = self._task, self._env, self._inputs
        if inputs.recall and memory is not None:
            memory = inputs.recall.after(memory, observations, jnp)
            observations = Recall.appended(memory, observations, jnp)
        outputs, hidden = recurrent_step(
            weights, self._settings.activation, inputs.shown(observations, jnp), hidden, jnp
        )
        if inputs.sharing:
            outputs = inputs.sharing.gathered(outputs)
        outputs += shifts
        actions = aims = squashed(outputs, jnp)
        bending: Array | float = 0.0
        if self._table is not None:
            wanted = jax.lax.stop_gradient(aims) + owed
            chosen = rounded(wanted, self._table, jnp)[1]
            actions, owed = with_slope_of(aims, chosen), self._steered * (wanted - chosen)
            # This gives the cost the slope that it has at the aim, not at the rounded level. The
            # aim then settles on the best level between the choices, and the nearest is the best.
            bends = jax.vmap(env.bends)(jax.lax.stop_gradient(states), chosen)
            bending = with_slope_of(jnp.sum(bends * (aims - chosen) ** 2, axis=1), 0.0)

        lesson = self._toward(taught, states)
        imitation = (aims - jax.lax.stop_gradient(jnp.clip(lesson, -0.97, 0.97))) ** 2

        observations, states, rewards, _, info = jax.vmap(env.step_env)(step_keys, states, actions)
        cost, excess = (bending - rewards) / self._size, jnp.asarray(penalty(task, info), float)
        means = Losses(cost.mean(), excess.mean(), imitation.mean())
        return (observations, states, memory, hidden, owed), (means, cost)
