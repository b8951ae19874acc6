"""Training many runs on a Ray cluster, through Ray Tune.

A run's files travel inside Tune's own messages, so the nodes need no shared storage.
"""

import logging
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from epi_envs.errors import InputError, needs_extra
from epi_envs.files import atomic_write
from epi_envs.training.runs import MODEL
from epi_envs.training.workers import ONE_THREAD, Ended, Job, Workers, work

_ATTEMPTS = 4
_CONNECT_SECONDS = 10
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "RAY_AIR_NEW_OUTPUT": "0",
}


@contextmanager
def ray_workers(address: str) -> Iterator[Workers]:
    """The cluster at `address`. This machine must be one of its nodes."""
    _check_listening(address)
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)
    with needs_extra("tune", "--ray"):
        import ray.tune
    try:
        ray.init(
            address,
            runtime_env={"env_vars": ONE_THREAD},
            logging_level=logging.ERROR,
            log_to_driver=False,
        )
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield _run
    finally:
        ray.shutdown()


def _check_listening(address: str) -> None:
    """Ray would try for many minutes, and takes some words as orders to start a cluster."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "/" in address or not host or not port.isdecimal():
        raise InputError(
            f"--ray takes the head's HOST:PORT, as `ray start --head` prints it, or auto, but got "
            f"{address!r}. Run the sweep on a node of the cluster."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"No Ray head answers at {address} ({error}). Start one first.") from None


def _run(jobs: Sequence[Job], ended: Ended) -> None:
    from ray import tune

    class Collect(tune.Callback):
        def on_trial_result(
            self, iteration: int, trials: Any, trial: Any, result: Any, **_: Any
        ) -> None:
            job = waiting.pop(trial.config["job"], None)
            if job:
                _unpack(dict(result["files"]), job.folder)
                ended(job, result["failure"])

        def __reduce__(self) -> tuple[Any, ...]:
            return tune.Callback, ()  # Tune pickles its callbacks, and `ended` need not allow that

    waiting = dict(enumerate(jobs))
    packed = [(job.env, _pack(job.folder)) for job in jobs]
    with TemporaryDirectory() as bookkeeping:
        results = tune.Tuner(
            tune.with_parameters(_trial, packed=packed),
            param_space={"job": tune.grid_search(list(waiting))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(
                storage_path=bookkeeping,
                failure_config=tune.FailureConfig(max_failures=_ATTEMPTS - 1),
                callbacks=[Collect()],
                verbose=0,
            ),
        ).fit()
        errors = {result.config["job"]: result.error for result in results if result.config}
    for index, job in waiting.items():
        ended(job, str(errors.get(index) or "The cluster did not run it.").strip().splitlines()[-1])


def _trial(config: dict[str, int], packed: list[tuple[str, dict[str, bytes]]]) -> None:
    from ray import tune

    env, files = packed[config["job"]]
    with TemporaryDirectory() as name:
        _unpack(files, Path(name))
        failure = work(Job(env, Path(name)))
        tune.report({"files": list(_pack(Path(name)).items()), "failure": failure})


def _pack(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    for name in sorted(files, key=MODEL.__eq__):  # the model comes last: it marks a run as finished
        (folder / name).parent.mkdir(exist_ok=True)
        with atomic_write(folder / name) as file:
            file.write(files[name])
