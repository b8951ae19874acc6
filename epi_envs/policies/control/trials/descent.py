"""Gradient descent on continuous levels, for many plans at once."""

from typing import Any

import numpy as np

from epi_envs.policies.control.trials import loops
from epi_envs.policies.control.trials.shooting import Outset, Shooter
from epi_envs.policies.control.trials.space import Space

_MOMENTUM, _SQUARES_MOMENTUM = 0.8, 0.95
_PRICE_BISECTIONS = 16
_PRICE_DECADES = 5


def descend(
    shooter: Shooter, outset: Outset, levels: np.ndarray, iterations: int, rate: float
) -> np.ndarray:
    """Improve `levels` [group, plan, step, lever] by Adam, within reach and within the budget.

    `rate` is the first stride, as a share of each lever's range. Adam scales every level's stride
    by itself, which suits derivatives that differ by orders of magnitude along an epidemic.
    """
    space, budget = shooter.space, shooter.task.budget
    levels = space.reachable(levels, outset.levels)
    price = np.zeros((*levels.shape[:2], 1, 1))
    means, squares = np.zeros((1, *levels.shape)), np.zeros(levels.shape)
    for i in range(iterations):
        spent, gradients = shooter.gradients(outset, levels)
        spending = gradients[-1].copy()
        pushes = pushed(space, gradients, price, levels, outset.levels)
        means = means + (gradients - means) * max(1 - _MOMENTUM, 1 / (i + 1))
        squares += (pushes**2 - squares) * max(1 - _SQUARES_MOMENTUM, 1 / (i + 1))
        stride = rate * (1 - i / iterations) ** 2 * space.span
        scaled = means * (stride / np.sqrt(squares + 1e-200))
        if budget is None:
            levels = levels - scaled[0]
        else:
            least = np.maximum(space.low - levels, -2 * stride)
            most = np.minimum(space.ceiling - levels, 2 * stride)
            sizes = np.abs(means).sum(axis=(3, 4), keepdims=True) + 1e-100
            price = _price(scaled, least, most, spending, budget - spent, sizes[0] / sizes[1])
            levels = levels + np.clip(-scaled[0] - price * scaled[1], least, most)
        levels = space.reachable(levels, outset.levels)
    return levels


def pushed(
    space: Space, gradients: np.ndarray, price: Any, levels: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The derivative of the objective plus `price` times the spending.

    A steered lever that cannot move faster drags the step before it along, so that step takes on
    its derivative, in `gradients` [kind, *levels.shape] too.
    """
    pushes = gradients[0] + price * gradients[-1]
    if space.steered.any():
        flat = (-1, *levels.shape[2:])
        limits = _at_limits(space, levels, start).reshape(flat)
        loops.pass_back(gradients.reshape(len(gradients), *flat), pushes.reshape(flat), limits)
    return pushes


def _at_limits(space: Space, levels: np.ndarray, start: np.ndarray) -> np.ndarray:
    """−1 or 1 where only the size of its move keeps a steered lever from going further."""
    first = np.broadcast_to(start[:, None, None], (*levels.shape[:2], 1, levels.shape[3]))
    moves, near = np.diff(levels, axis=2, prepend=first), 1e-9 * space.span
    up = (moves > space.most - near) & (levels < space.ceiling - near)
    down = (moves < space.least + near) & (levels > space.low + near)
    return (up.astype(float) - down) * space.steered


def _price(
    scaled: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    spending: np.ndarray,
    slack: np.ndarray,
    typical: np.ndarray,
) -> np.ndarray:
    """The price on spending at which the next stride, to first order, just keeps the budget."""
    decades, stride = np.zeros(typical.shape), _PRICE_DECADES / 2
    for _ in range(_PRICE_BISECTIONS):
        change = np.clip(-scaled[0] - typical * 10**decades * scaled[1], least, most)
        over = np.einsum("gpsl,gpsl->gp", change, spending) > slack
        decades += np.where(over, stride, -stride)[..., None, None]
        stride /= 2
    return typical * 10**decades
