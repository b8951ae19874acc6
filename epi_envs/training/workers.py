"""Training many runs at once on this machine's cores."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Thread
from typing import NamedTuple

from epi_envs.envs.registry import find
from epi_envs.errors import InputError
from epi_envs.training.runs import open_run

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
# JAX would give each worker a thread a core, and the first worker most of an accelerator's memory.
ONE_THREAD |= {
    "PJRT_NPROC": "1",
    "XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_multi_thread_eigen=false".strip(),
    "XLA_PYTHON_CLIENT_PREALLOCATE": os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "false"),
}
# Python refuses more, since Windows waits on no more than 63 handles at once.
_MOST_ON_WINDOWS = 61


class Job(NamedTuple):
    """A run's folder, and its environment as the user named it, which may say what to import."""

    env: str
    folder: Path


# Hears that a job has ended, and why if it failed.
Ended = Callable[[Job, str | None], None]
Workers = Callable[[Sequence[Job], Ended], None]


def work(job: Job) -> str | None:
    """Train to the end. Returns the reason if the run's own settings make that impossible."""
    from epi_envs.training.trainer import train

    try:
        find(job.env)
        train(open_run(job.folder))
    except InputError as error:
        return str(error)
    return None


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """`count` processes, by default one a core. They end when this one does, however it ends."""
    context = multiprocessing.get_context("spawn")  # a fork would hang once JAX has its threads
    lifeline, held = context.Pipe(duplex=False)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = count or cores or 1
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(count, context, _start_worker, (lifeline,))

    def run(jobs: Sequence[Job], ended: Ended) -> None:
        try:
            # The pool starts its workers here, and NumPy counts its threads as each one loads it.
            with _environment(ONE_THREAD):
                futures = {pool.submit(work, job): job for job in jobs}
            for future in as_completed(futures):
                ended(futures[future], future.result())
        except BrokenProcessPool:
            raise OSError(
                "A worker was killed, perhaps for want of memory. Run this again"
            ) from None

    try:
        yield run
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to report

    def follow_caller() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    Thread(target=follow_caller, daemon=True).start()
