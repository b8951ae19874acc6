"""Keeping limits on the state, by a penalty that grows until the simulator finds them kept."""

from collections.abc import Callable

import numpy as np

from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import rollout

# A rung is a weight and a margin. The weight is what passing a limit by its own size throughout
# would cost, in multiples of all that is at stake. The margin is a share taken off the limit.
Rung = tuple[float, float]
LOOSE: Rung = (10, 0)
FIRM: Rung = (300, 1e-3)
# For those who plan again, whose future will not be quite as they think.
WARY: Rung = (1e3, 0.02)
_LADDER: tuple[Rung, ...] = (
    (3e3, 2e-4), (1e4, 5e-4), (1e5, 1e-3), (1e6, 3e-3), (1e7, 1e-2), (1e8, 3e-2),
)  # fmt: skip


def heeding(shooter: Shooter, rung: Rung) -> Shooter:
    """`shooter` with the penalty of `rung`, which is nothing to a model without limits."""
    weight, margin = rung
    return shooter.tuned(penalty=weight * shooter.stakes / shooter.task.duration, margin=margin)


def within_limits(
    shooter: Shooter, positions: np.ndarray, improve: Callable[[Shooter, np.ndarray], np.ndarray]
) -> np.ndarray:
    """`improve` `positions` [plan, step, lever] on ever higher rungs, until the first plan, which
    it must leave the best, passes no limit. If the last rung is not enough, it still does."""
    for rung in _LADDER if shooter.task.model.limits else ():
        played = rollout(shooter.task, Replay(shooter.space.actions(positions[:1])[0]))
        if not np.any(list(played.excess.values())):
            break
        positions = improve(heeding(shooter, rung), positions)
    return positions
