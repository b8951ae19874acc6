"""One network for all strata: what each of them is shown, and which levers it sets."""

from collections.abc import Sequence
from types import ModuleType
from typing import TypeVar

import numpy as np

from epi_envs.engine.problem.schema import Schema
from epi_envs.envs.memory import Tensor

T = TypeVar("T")


class Sharing(Schema):
    """Makes each stratum of an episode a row of the network's batch.

    `own` has each stratum's columns of the input, in a like order, and `common` those of none.
    `levers` has, for each lever, the stratum that sets it and its place among a row's actions.
    """

    own: tuple[tuple[int, ...], ...]
    common: tuple[int, ...]
    levers: tuple[tuple[int, int], ...] = ()

    @property
    def strata(self) -> int:
        return len(self.own)

    @property
    def width(self) -> int:
        return 2 * len(self.own[0]) + len(self.common) + self.strata

    def rows(self, entries: Tensor, xp: ModuleType = np) -> Tensor:
        """A stratum's own entries, their means over all strata, the common ones, and which it is.

        The last is a 1 in its place, for which the first layer's weights are a learned embedding.
        """
        own: Tensor = entries[:, np.array(self.own, int)]
        common = entries[:, None, np.array(self.common, int)]
        parts = own, own.mean(axis=1, keepdims=True), common, xp.eye(self.strata, dtype=own.dtype)
        each = [xp.broadcast_to(part, (*own.shape[:2], part.shape[-1])) for part in parts]
        return xp.concatenate(each, axis=2).reshape(-1, self.width)

    def gathered(self, actions: Tensor) -> Tensor:
        """[episode, lever] from the rows' `actions`."""
        strata, places = np.array(self.levers).T
        return actions.reshape(-1, self.strata, actions.shape[1])[:, strata, places]

    def of_a_row(self, by_lever: Sequence[T]) -> list[T]:
        """For each of a row's actions, what `by_lever` has for the first lever that it sets."""
        places = [place for _, place in self.levers]
        return [by_lever[places.index(place)] for place in range(max(places) + 1)]
