"""The plan on which strata settle when each minds only its own cost: an open-loop Nash equilibrium.

The objective is rewritten with a weight on each stratum's cost. A batch has a group for each
player, under that player's weights, and so gives all their own gradients at once.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from epi_envs.engine.problem.accounts import head_shares
from epi_envs.engine.problem.division import lever_dimension
from epi_envs.engine.problem.sections import Value
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import as_expr, total
from epi_envs.engine.symbolic.expr.strata import Strata
from epi_envs.errors import InputError
from epi_envs.policies.control.open_loop.blind import best_on_average, tuning_start
from epi_envs.policies.control.open_loop.national import fair_space
from epi_envs.policies.control.plan import Plan, played
from epi_envs.policies.control.shooting.accuracy import fitted_shooter
from epi_envs.policies.control.shooting.batch import BOLD_RATE, CAREFUL_RATE, roundings
from epi_envs.policies.control.shooting.descent import descend
from epi_envs.policies.control.shooting.search import Search
from epi_envs.policies.control.shooting.shooter import InitialState, Shooter, best_of
from epi_envs.policies.tuning import remembered

# A player changes its plan only to save this share of its own cost.
TOLERANCE = 1e-3
_ITERATIONS, _REPLY_ITERATIONS, _ROUNDS = 100, 40, 12
_WEIGHT = "selfish_weight"


def without_equilibrium(task: Task) -> str | None:
    """Why the strata of `task` play no game of their own, if so."""
    if lever_dimension(task) not in task.equations.accounts:
        return f"it needs levers and costs by stratum, which {task.model.name} does not declare"
    shared = {
        "a budget": task.budget is not None,
        "a cap on changes": task.max_changes is not None,
        "a limit": bool(task.model.limits),
        "the model's own reward": task.equations.own_reward,
    }
    return next((f"{x} is no one stratum's own" for x, applies in shared.items() if applies), None)


def selfish_plan(task: Task) -> Plan:
    """A plan in which each stratum's levers are its best reply found to the others'.

    Requests and the shares of a supply stay at their highest. Levers of no stratum are set by one
    more player, who bears the whole cost. Under uncertainty all are blind, and mind their mean cost
    over the tuning episodes. `notes` says so if a player could still gain.
    """
    if reason := without_equilibrium(task):
        raise InputError(f"There is no selfish plan for this task: {reason}.")
    return deepcopy(remembered(task, "selfish", lambda: _Game(task).equilibrium()))


class _Game:
    """`_own` [player, lever] marks the levers that each sets."""

    def __init__(self, task: Task):
        dimension = str(lever_dimension(task))
        self._task, self._space = task, fair_space(task.nominal)
        labels = task.model.dimensions[dimension]
        owners = [lever.label_in(dimension) for lever in task.model.levers.values()]
        own = np.array([[x == player for x in owners] for player in (*labels, None)])
        own &= self._space.free
        playing = own.any(axis=1)
        self._own, self._dimension = own[playing], dimension
        self._players = np.array([*labels, "the centre"])[playing]
        weights = np.vstack([np.eye(len(labels)), np.ones(len(labels))])[playing]

        weighted = _weighted(task.nominal, dimension)
        self._shooter = Shooter(weighted).within(self._space)
        self._shooter.settings = fitted_shooter(task, rough=task.randomize).settings
        names = weighted.model.groups[_WEIGHT]
        given = dict(zip(names, weights.T[..., None], strict=True))
        self._initial = tuning_start(self._shooter, task, given)

    def equilibrium(self) -> Plan:
        space, task = self._space, self._task
        positions, gains = self._gradient_play(), np.zeros(1)
        for turn in range(_ROUNDS if len(self._own) else 0):
            replies = self._replies(positions)
            gains = self._gains(self._initial, positions, replies)
            if gains.max() <= TOLERANCE or turn == _ROUNDS - 1:
                break
            # One after another, since replies that are made at once can overshoot for ever.
            for i in np.argsort(-gains, kind="stable")[: np.sum(gains > TOLERANCE)]:
                reply = np.where(self._own[i], replies[i], positions)
                if self._gains(self._initial.groups(i[None]), positions, reply[None]) > TOLERANCE:
                    positions = reply[0]
        method = (
            f"Gradient play, then best replies in turn. The best reply found saves no "
            f"{self._dimension} over {100 * max(gains.max(), TOLERANCE):.2g}% of its own cost."
        )
        notes = [
            f"Best replies did not settle: {player} could still save {gain:.1%} of its own cost."
            for player, gain in zip(self._players, gains, strict=False)
            if gain == gains.max() > TOLERANCE
        ]
        if task.uncertain:
            return best_on_average(task, space.actions(positions)[None], method, notes)
        return played(task, space.actions(positions), method, notes)

    def _gradient_play(self) -> np.ndarray:
        """Positions [step, lever] near where all end, if each follows its own gradient."""
        shooter, start = self._shooter, self._initial.groups(np.zeros(1, int)[: len(self._own)])
        levels = np.tile(self._space.floor, (1, 1, self._task.steps, 1))

        def slopes(shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            spent, each = self._own_slopes(np.repeat(shared, len(self._own), axis=0))
            return spent[:1], each.sum(axis=1, keepdims=True)

        for rate in (BOLD_RATE, CAREFUL_RATE) if len(self._own) else ():
            levels = descend(shooter, start, levels, _ITERATIONS, rate, slopes)
        return self._space.positions(levels, self._space.initial[None], memory=0.7)[0, 0]

    def _replies(self, positions: np.ndarray) -> np.ndarray:
        """[player, 1, step, lever]: each one's best plan found, if the others keep to theirs."""
        shooter, space, initial = self._shooter, self._space, self._initial
        own = self._own[:, None, None]
        held = np.tile(positions, (len(own), 1, 1, 1))
        levels = space.levels(held, initial.levels)
        # From its highest levels, a player may find that suppressing the epidemic pays after all.
        starts = np.concatenate([levels, np.where(own, space.high, levels)], axis=1)
        levels = descend(shooter, initial, starts, _REPLY_ITERATIONS, BOLD_RATE, self._own_slopes)
        tried = np.concatenate([held, np.where(own, roundings(shooter, initial, levels), held)], 1)
        replies = best_of(tried, shooter.objective(initial, tried))
        searching = not self._task.continuous and not space.has_many_levers
        for i in range(len(own) if searching else 0):
            search = Search(shooter.within(space.moving(self._own[i])), extra=0)
            replies[i] = search.improve_all(initial.groups(np.array([i])), replies[i, None])[0]
        return replies

    def _own_slopes(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spent, slopes = self._shooter.gradients(self._initial, levels)
        return spent, slopes * self._own[:, None, None]

    def _gains(
        self, initial: InitialState, positions: np.ndarray, replies: np.ndarray
    ) -> np.ndarray:
        """[player]: the share of its cost that each would save by its reply."""
        both = np.concatenate([np.broadcast_to(positions, replies.shape), replies], axis=1)
        before, after = self._shooter.objective(initial, both).T
        return (before - after) / np.maximum(np.abs(before), 1e-300)


def _weighted(task: Task, dimension: str) -> Task:
    """`task` in which each stratum's part of every cost has a further parameter as its factor."""
    model = task.model.copy()
    labels = model.dimensions[dimension]
    strata = Strata(dimension, labels)
    weights = dict(zip(labels, model.parameter(_WEIGHT, 1, "1", over=strata), strict=True))
    by_head = total(weights[x] * share for x, share in head_shares(model, dimension).items())
    model.cost_rates = dict.fromkeys(model.cost_rates, as_expr(0))
    model.burdens, model.one_offs = dict.fromkeys(model.burdens, as_expr(0)), {}
    model.pulses = [replace(pulse, costs={}) for pulse in model.pulses]
    sums = {"running": model.cost_rates, "opening": model.one_offs, "outstanding": model.burdens}
    for charge in model.charges:
        when, weight = charge.when, weights.get(charge.label_in(dimension) or "", by_head)
        its = model.pulses[when].costs if isinstance(when, int) else sums[when]
        its[charge.kind] = its.get(charge.kind, 0) + weight * charge.amount
    params = task.scenario.params | dict.fromkeys(model.groups[_WEIGHT], Value(value=1))
    return replace(task, model=model, scenario=task.scenario.model_copy(update={"params": params}))
