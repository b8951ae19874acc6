"""Splitting a large batch over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter

import numba

# Old times shrink by this with each call, so that a slower count is tried again now and then.
_FADING = 0.998


def default_threads() -> int:
    """The usable cores, or what `NUMBA_NUM_THREADS` says."""
    return int(numba.config.NUMBA_NUM_THREADS)


class Splitter:
    """Uses the number of threads, up to `most`, that has lately been quickest.

    What a thread costs to wake, and what it adds, differ too much between machines to assume.
    """

    def __init__(self, most: int):
        counts = (most >> halvings for halvings in range(most.bit_length()))
        # The last two times of each count. The better one stands, so one hiccup changes nothing.
        self._seconds = {count: [0.0, 0.0] for count in counts}

    def __call__(self, run: Callable[[int, int, int], int], size: int) -> list[int]:
        """Call `run(thread, first, end)` on equal parts of `range(size)`, one in this thread."""
        threads = min(self._seconds, key=lambda count: min(self._seconds[count]))
        edges = [size * thread // threads for thread in range(threads + 1)]
        began = perf_counter()
        others = [_pool(os.getpid()).submit(run, i, *edges[i : i + 2]) for i in range(1, threads)]
        outcomes = [run(0, *edges[:2]), *(other.result() for other in others)]
        self._seconds[threads] = [self._seconds[threads][1], perf_counter() - began]
        for times in self._seconds.values():
            times[0] *= _FADING
        return outcomes


# numba's own threads would abort a process that forks, as vector wrappers do.
@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="epi-envs")
