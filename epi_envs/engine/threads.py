"""Splitting a large batch over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba


def default_threads() -> int:
    """The usable cores, or what `NUMBA_NUM_THREADS` says."""
    return int(numba.config.NUMBA_NUM_THREADS)


def run_split(run: Callable[[int, int, int], int], size: int, threads: int) -> list[int]:
    """Call `run(thread, first, end)` on equal parts of `range(size)`, one in the calling thread."""
    edges = [size * thread // threads for thread in range(threads + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(run, i, edges[i], edges[i + 1]) for i in range(1, threads)]
    return [run(0, edges[0], edges[1]), *(other.result() for other in others)]


# numba's own threads would abort a process that forks, as vector wrappers do.
@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="epi-envs")
