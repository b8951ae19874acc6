"""Splitting a large batch over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter
from typing import TypeVar

import numba

# Old times shrink by this with each call, so that a slower count is tried again now and then.
_FADING = 0.998
# The least vector operations that repay waking a thread: about a tenth of a millisecond.
_WORK_OF_A_THREAD = 250_000
T = TypeVar("T")


def default_threads() -> int:
    """The usable cores, or what `NUMBA_NUM_THREADS` says."""
    return int(numba.config.NUMBA_NUM_THREADS)


def threads_for(work: int, parts: int) -> int:
    """For so many vector operations, which can be cut into `parts`."""
    return max(1, min(default_threads(), parts, work // _WORK_OF_A_THREAD))


def in_parts(run: Callable[[int, int, int], T], size: int, threads: int) -> list[T]:
    """Call `run(thread, first, end)` on equal parts of `range(size)`, one in this thread."""
    edges = [size * thread // threads for thread in range(threads + 1)]
    others = [_pool(os.getpid()).submit(run, i, *edges[i : i + 2]) for i in range(1, threads)]
    return [run(0, *edges[:2]), *(other.result() for other in others)]


class Splitter:
    """Uses the number of threads, up to `most`, that has lately been quickest.

    What a thread costs to wake, and what it adds, differ too much between machines to assume.
    """

    def __init__(self, most: int):
        counts = (most >> halvings for halvings in range(most.bit_length()))
        # The last two times of each count. The better one stands, so one hiccup changes nothing.
        self._seconds = {count: [0.0, 0.0] for count in counts}

    def __call__(self, run: Callable[[int, int, int], int], size: int) -> list[int]:
        threads = min(self._seconds, key=lambda count: min(self._seconds[count]))
        began = perf_counter()
        outcomes = in_parts(run, size, threads)
        self._seconds[threads] = [self._seconds[threads][1], perf_counter() - began]
        for times in self._seconds.values():
            times[0] *= _FADING
        return outcomes


# numba's own threads would abort a process that forks, as vector wrappers do.
@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="epi-envs")
