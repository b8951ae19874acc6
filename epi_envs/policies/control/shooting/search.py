"""Local search over positions, which needs no derivative and knows the budget's cuts."""

import numpy as np

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.policies.control.shooting.change_points import capped, changes_in, laid_out
from epi_envs.policies.control.shooting.limits import within_limits
from epi_envs.policies.control.shooting.shooter import InitialState, Shooter, best_of

# A change must gain this share of the objective, so that rounding noise cannot pass for progress.
_WORTHWHILE = 1e-11
# Under continuous actions, the strides are spread between these shares of the range.
_FINEST, _COARSEST = 1e-3, 0.3
# Each visit plays to the horizon, so without a limit a pass would grow with its square.
_MAX_VISITS = 700
# A search ends after `_PATIENCE` passes that each gain under this share, or at either limit.
_SETTLED, _PATIENCE = 1e-6, 8
# Under a cap on changes: the trials of a round, and the rounds of a pass.
_TRIALS, _ROUNDS = 32, 40
_WORK, _MAX_STEPS_SEARCHED = 6e9, 5000


class Search:
    """Tries, at one step after another, changes that begin there.

    Each lever is tried one place up and down. So are `extra` random changes: a run of steps moved
    together, a change that is undone or offset later, or a longer jump.
    """

    def __init__(self, shooter: Shooter, extra: int):
        self._shooter, self._extra = shooter, extra
        self._random = np.random.default_rng(seed_for(Purpose.TUNING))

    def improve_first(self, initial: InitialState, positions: np.ndarray) -> np.ndarray:
        """The best of `positions` [group, 1, step, lever] and the changes from its first step."""
        return self._best(initial, positions + self._changes(positions.shape[2]))

    def _best(self, initial: InitialState, tried: np.ndarray) -> np.ndarray:
        tried = self._shooter.space.led(tried)
        objectives = self._shooter.objective(initial, tried)
        objectives[:, 0] -= _WORTHWHILE * np.abs(np.nan_to_num(objectives[:, 0]))
        return np.clip(best_of(tried, objectives), 0, self._shooter.space.last)

    def improve_all(self, initial: InitialState, positions: np.ndarray) -> np.ndarray:
        """One pass from the first step to the last, which in a very long episode skips some."""
        positions, steps = positions.copy(), positions.shape[2]
        for step, visited in enumerate(self._random.random(steps) * steps < _MAX_VISITS):
            if visited:
                positions[:, :, step:] = self.improve_first(initial, positions[:, :, step:])
            initial = self._shooter.after(initial, positions[:, 0, step])
        return positions

    def _changes(self, steps: int) -> np.ndarray:
        """[change, step, lever], of which the first changes nothing."""
        space, random, extra = self._shooter.space, self._random, self._extra
        free = np.flatnonzero(space.free)
        if not len(free):
            return np.zeros((1, steps, len(space.free)))
        singles = 2 * len(free)
        # Plans are tried eight at a time, so the last eight are filled up.
        extra += -(1 + singles + extra) % 8
        changes = np.zeros((1 + singles + extra, steps, len(space.free)))
        changes[1 + np.arange(singles), 0, np.repeat(free, 2)] = np.tile([1, -1], len(free))

        kind, side, reach, own, other = random.random((5, extra))
        each, sign = np.arange(1 + singles, len(changes)), np.where(side < 0.5, 1, -1)
        lever, partner = (free[(x * len(free)).astype(int)] for x in (own, other))
        lag = (steps**reach).astype(int) % steps
        run, undone, jump = kind < 0.25, (kind >= 0.25) & (kind < 0.6), kind >= 0.9
        offset = ~(run | undone | jump)
        changes[each, :, lever] = sign[:, None] * (np.arange(steps) <= (lag * run)[:, None])
        changes[each, lag, lever] -= sign * undone
        # An offset may come at any step, as money saved at one can be spent at any other.
        changes[each, (reach**3 * steps).astype(int), partner] -= sign * offset
        changes[each, 0, lever] += sign * jump * np.ceil(reach * (space.last[lever] - 1))
        if space.task.continuous:
            changes *= self._strides(len(changes), 1, 1)
        return changes

    def _strides(self, *shape: int) -> np.ndarray:
        return _COARSEST * (_FINEST / _COARSEST) ** self._random.random(shape)


class StagedSearch(Search):
    """Under a cap on changes: moves their dates, and the positions that they lead to."""

    def improve_first(self, initial: InitialState, positions: np.ndarray) -> np.ndarray:
        space, steps = self._shooter.space, positions.shape[2]
        dates, values = (
            np.repeat(x, _TRIALS, axis=1) for x in changes_in(space, initial, positions)
        )
        # A trial is one alteration, or two or three that may offset each other. The first is none.
        for trials in (np.arange(first, _TRIALS) for first in (1, _TRIALS // 2, _TRIALS * 3 // 4)):
            if space.free.any():
                self._alter(initial, positions, dates, values, trials)
        return self._best(initial, laid_out(space, initial, dates, values, steps))

    def improve_all(self, initial: InitialState, positions: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            positions = self.improve_first(initial, positions)
        return positions

    def _alter(
        self,
        initial: InitialState,
        positions: np.ndarray,
        dates: np.ndarray,
        values: np.ndarray,
        trials: np.ndarray,
    ) -> None:
        """In each of `trials`, shift a change in time, or move a lever in it, or make it anew."""
        assert initial.changes is not None
        space, steps = self._shooter.space, positions.shape[2]
        kind, side, reach, which, own = self._random.random((5, len(trials)))
        groups, free = np.arange(len(dates))[:, None], np.flatnonzero(space.free)
        count = np.clip(initial.changes, 1, dates.shape[2])[:, None]
        at = groups, trials, (which * count).astype(int)
        sign, lever = np.where(side < 0.5, 1, -1), free[(own * len(free)).astype(int)]
        anew = (kind < 0.25) | (dates[at] == steps)
        shifted = (kind > 0.65) & ~anew

        lag = sign * (steps ** (reach**2)).astype(int)
        date = np.where(anew, (reach**2 * steps).astype(int), dates[at] + shifted * lag)
        dates[at] = date = np.clip(date, 0, steps)
        present = positions[groups, 0, np.minimum(date, steps - 1)]
        values[at] = np.where(anew[..., None], present, values[at])
        stride = np.ceil((1 - self._random.random(len(trials))) ** 4 * space.last[lever])
        if space.task.continuous:
            stride = self._strides(len(trials))
        moved = values[(*at, lever)] + ~shifted * sign * stride
        values[(*at, lever)] = np.clip(moved, 0, space.last[lever])


def search_for(shooter: Shooter, extra: int) -> Search:
    return (Search if shooter.task.max_changes is None else StagedSearch)(shooter, extra)


def polish(
    shooter: Shooter, initial: InitialState, positions: np.ndarray, count: int, effort: float = 1
) -> tuple[np.ndarray, bool]:
    """Search from the `count` best of `positions` [plan, step, lever], for a single group.

    Returns the plans reached, best first, and whether passes had stopped gaining by the end.
    """
    positions, settled = _raced(shooter, initial, positions, count, effort)
    return within_limits(
        shooter, positions, lambda stricter, plans: _raced(stricter, initial, plans, 1, effort)[0]
    ), settled


def _raced(
    shooter: Shooter, initial: InitialState, positions: np.ndarray, count: int, effort: float
) -> tuple[np.ndarray, bool]:
    positions = np.unique(capped(shooter.space, initial, positions[None])[0], axis=0)
    search, limit = search_for(shooter, extra=24), shooter.work + effort * _WORK
    values = shooter.objective(initial, positions[None])[0]
    idle = 0
    for passes in range(int(effort * _MAX_STEPS_SEARCHED / positions.shape[1]) + _PATIENCE):
        # The starts race one another, and the last drops out after every other pass.
        order = np.argsort(values, kind="stable")[: max(count - passes // 2, 1)]
        best, each = values[order[0]], initial.groups(np.zeros(len(order), int))
        positions = search.improve_all(each, positions[order, None])[:, 0]
        values = shooter.objective(initial, positions[None])[0]
        idle = idle + 1 if values.min() >= best - _SETTLED * abs(best) else 0
        if idle >= _PATIENCE * effort or shooter.work > limit:
            break
    return positions[np.argsort(values, kind="stable")], idle > 0
