"""Gradient descent on continuous levels, for many plans at once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from epi_envs.engine.simulation.jit import jit
from epi_envs.engine.simulation.threads import in_parts, threads_for
from epi_envs.policies.control.shooting.shooter import InitialState, Shooter
from epi_envs.policies.control.shooting.space import CEILING, DOWN, FLOOR, SPAN, UP

_MOMENTUM, _SQUARES_MOMENTUM = 0.8, 0.95
_PRICE_BISECTIONS = 16
_PRICE_DECADES = 5
_WORK_OF_A_LEVEL = 40  # in vector operations


def descend(
    shooter: Shooter,
    initial: InitialState,
    levels: np.ndarray,
    iterations: int,
    rate: float,
    slopes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None,
) -> np.ndarray:
    """Improve `levels` [group, plan, step, lever] by Adam, within reach and within the budget.

    `rate` is the first stride, as a share of each lever's range. Adam scales every level's stride
    by itself, which suits derivatives that differ by orders of magnitude along an epidemic.
    `slopes` of the levels stand in for the shooter's `gradients`.
    """
    space, budget, shape = shooter.space, shooter.task.budget, levels.shape
    plans = np.array(space.reachable(levels, initial.levels), order="C").reshape(-1, *shape[2:])
    start = np.repeat(initial.levels, shape[1], axis=0)
    prices, moments = np.zeros(len(plans)), np.zeros((2 if budget is None else 3, *plans.shape))
    threads = threads_for(plans.size * _WORK_OF_A_LEVEL, len(plans))
    slopes = slopes or partial(shooter.gradients, initial)
    for i in range(iterations):
        spent, gradients = slopes(plans.reshape(shape))
        slacks, stride = (budget or 0.0) - spent.ravel(), rate * (1 - i / iterations) ** 2
        gradients = space.pooled(gradients).reshape(-1, *plans.shape)
        state = plans, gradients, moments, prices, slacks, start, space.reach
        in_parts(partial(_stride, *state, i, stride), len(plans), threads)
    return plans.reshape(shape)


@jit
def _stride(
    levels: np.ndarray,
    gradients: np.ndarray,
    moments: np.ndarray,
    prices: np.ndarray,
    slacks: np.ndarray,
    start: np.ndarray,
    reach: np.ndarray,
    taken: int,
    rate: float,
    thread: int,
    first: int,
    end: int,
) -> None:
    """One stride of Adam, after `taken` others, on `levels[first:end]` [plan, step, lever].

    `moments` holds the mean of each kind of gradient, and then the mean square of their sum at
    each plan's price on spending. `slacks` is what each plan has left of the budget.
    """
    kinds, _, steps, levers = gradients.shape
    fresh = max(1 - _MOMENTUM, 1 / (taken + 1))
    fresh_square = max(1 - _SQUARES_MOMENTUM, 1 / (taken + 1))
    scaled, spending = np.zeros((2, steps, levers)), np.empty((steps, levers))
    sizes = np.empty(2)
    for plan in range(first, end):
        for step in range(steps):
            for j in range(levers):
                spending[step, j] = gradients[kinds - 1, plan, step, j]
        pass_back(gradients, plan, prices[plan], levels[plan], reach)
        sizes[0] = sizes[1] = 1e-100
        for step in range(steps):
            for j in range(levers):
                push = gradients[0, plan, step, j]
                push += prices[plan] * gradients[kinds - 1, plan, step, j]
                square = moments[kinds, plan, step, j]
                square += (push**2 - square) * fresh_square
                moments[kinds, plan, step, j] = square
                scale = rate * reach[j, SPAN] / np.sqrt(square + 1e-200)
                for kind in range(kinds):
                    mean = moments[kind, plan, step, j]
                    mean += (gradients[kind, plan, step, j] - mean) * fresh
                    moments[kind, plan, step, j], scaled[kind, step, j] = mean, mean * scale
                    sizes[kind] += abs(mean)

        # The price at which this stride, to first order, just keeps the budget.
        decades, stride = 0.0, _PRICE_DECADES / 2
        for _ in range(_PRICE_BISECTIONS if kinds > 1 else 0):
            price, more = sizes[0] / sizes[1] * 10**decades, 0.0
            for step in range(steps):
                for j in range(levers):
                    wish = -scaled[0, step, j] - price * scaled[1, step, j]
                    level = levels[plan, step, j]
                    more += (_moved(level, wish, reach, j, rate) - level) * spending[step, j]
            decades += stride if more > slacks[plan] else -stride
            stride /= 2
            prices[plan] = sizes[0] / sizes[1] * 10**decades

        for j in range(levers):
            before = start[plan, j]
            for step in range(steps):
                wish = -scaled[0, step, j] - prices[plan] * scaled[1, step, j]
                level = _moved(levels[plan, step, j], wish, reach, j, rate)
                before = min(max(level, before + reach[j, DOWN]), before + reach[j, UP])
                before = min(max(before, reach[j, FLOOR]), reach[j, FLOOR] + reach[j, SPAN])
                levels[plan, step, j] = before


@jit
def _moved(level: float, wish: float, reach: np.ndarray, lever: int, rate: float) -> float:
    most = 2 * rate * reach[lever, SPAN]
    level += min(max(wish, -most), most)
    return min(max(level, reach[lever, FLOOR]), reach[lever, CEILING])


@jit
def pass_back(
    gradients: np.ndarray,
    plan: int,
    price: float,
    levels: np.ndarray,
    reach: np.ndarray,
) -> None:
    """A steered lever that cannot move faster drags the step before it along.

    So that step takes on its derivatives, in `gradients` [kind, `plan`, step, lever]. The lever is
    pushed by the first kind plus `price` times the last.
    """
    for j in range(len(reach)):
        near = 1e-9 * reach[j, SPAN]
        for step in range(len(levels) - 1 if reach[j, UP] < np.inf else 0, 0, -1):
            level, move = levels[step, j], levels[step, j] - levels[step - 1, j]
            push = gradients[0, plan, step, j] + price * gradients[-1, plan, step, j]
            up = move > reach[j, UP] - near and level < reach[j, CEILING] - near
            down = move < reach[j, DOWN] + near and level > reach[j, FLOOR] + near
            if (up and push < 0) or (down and push > 0):
                for kind in range(len(gradients)):
                    gradients[kind, plan, step - 1, j] += gradients[kind, plan, step, j]
