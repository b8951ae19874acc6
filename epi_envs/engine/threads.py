"""Splitting a large batch over threads."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba

# With less work than this for each thread, waking one costs more than it saves.
_SECONDS_PER_THREAD = 150e-6


def default_threads() -> int:
    """The usable cores, or what `NUMBA_NUM_THREADS` says."""
    return int(numba.config.NUMBA_NUM_THREADS)


class Splitter:
    """Uses up to `most` threads: as many as the work of the last call would have kept busy."""

    def __init__(self, most: int):
        self._most = self._threads = most

    def __call__(self, run: Callable[[int, int, int], int], size: int) -> list[int]:
        """Call `run(thread, first, end)` on equal parts of `range(size)`, one in this thread."""
        threads = self._threads
        edges = [size * thread // threads for thread in range(threads + 1)]
        others = [_pool(os.getpid()).submit(run, i, *edges[i : i + 2]) for i in range(1, threads)]
        began = time.perf_counter()
        own = run(0, *edges[:2])
        work = (time.perf_counter() - began) * threads
        self._threads = max(1, min(self._most, int(work / _SECONDS_PER_THREAD)))
        return [own, *(other.result() for other in others)]


# numba's own threads would abort a process that forks, as vector wrappers do.
@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="epi-envs")
