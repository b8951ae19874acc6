"""Random streams, which give all policies common random numbers.

Each is a pure function of a key, so nothing depends on the order of use.
"""

from collections.abc import Sequence
from enum import IntEnum
from numbers import Integral

import numpy as np

from epi_envs.errors import InputError

# SplitMix64 (Steele, Lea and Flood 2014), which can jump to any place in its stream.
SPLITMIX_STEP = 0x9E3779B97F4A7C15
SPLITMIX_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))

Seed = int | Sequence[int | None] | None


class Stream(IntEnum):
    """The sources of chance within an episode."""

    PRIORS = 0
    TRANSITIONS = 1
    REPORTS = 2
    WORLD = 3


class Purpose(IntEnum):
    """Uses of episodes that must never meet those of an evaluation, or each other."""

    TRAINING = 1
    VALIDATION = 2
    TUNING = 3
    ESTIMATION = 4
    BENCHMARK = 5


def seed_for(purpose: Purpose, seed: int = 0) -> int:
    """A seed too large to be typed as an evaluation seed, and different for each purpose."""
    return (int(purpose) << 128) + seed


def population_keys(seed: Seed, count: int) -> np.ndarray:
    """A key for each population. The first is that of a lone one with the same seed.

    Neighbouring seeds share no key. A list gives each population the key of its own seed.
    """
    check_seed(seed, count)
    if isinstance(seed, Sequence | np.ndarray):
        return np.concatenate([population_keys(one, 1) for one in seed])
    return np.random.SeedSequence(seed).generate_state(count, np.uint64)


def check_seed(seed: Seed, count: int) -> None:
    if isinstance(seed, Sequence | np.ndarray) and not isinstance(seed, str):
        if len(seed) != count:
            raise InputError(
                f"Got {len(seed)} seeds for {count} environments. Give one, or one each."
            )
        for one in seed:
            check_seed(one, 1)
    elif seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise InputError(f"A seed must be a whole number, 0 or more, but is {seed!r}.")


def branch(keys: np.ndarray, index: int) -> np.ndarray:
    """Number `index` of each key's stream, which can serve as a key in turn."""
    z = keys + np.uint64((index + 1) * SPLITMIX_STEP % 2**64)
    for shift, factor in SPLITMIX_ROUNDS:
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z


def as_real(keys: np.ndarray) -> np.ndarray:
    """The top 53 bits, which a float holds exactly."""
    return (keys >> np.uint64(11)).astype(float)


def uniforms(keys: np.ndarray, index: int) -> np.ndarray:
    """Number `index` of each key's stream, in (0, 1)."""
    return as_real(branch(keys, index) | np.uint64(1 << 11)) * 2.0**-53
