"""Training many runs on a Ray cluster, through Ray Tune.

A run's files travel inside Tune's own messages, so the nodes need no shared storage. They come
back with each checkpoint, so an interrupted sweep or a lost node loses only what came after it.
"""

import logging
import os
import socket
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from epi_envs.errors import InputError, needs_extra, option
from epi_envs.files import atomic_write, unless_held_open
from epi_envs.training.runs import CHECKPOINT, CURVE, FINISHED, MODEL
from epi_envs.training.workers import ONE_THREAD, Ended, Job, Workers, work

Files = dict[str, bytes]

_ATTEMPTS = 4
_POLL_SECONDS = 0.25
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
    with needs_extra("tune", option("ray")):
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
            f"{option('ray')} takes the head's HOST:PORT, as `ray start` prints "
            f"it, or auto, but got {address!r}. Run the sweep on a node of the cluster."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"No Ray head answers at {address} ({error}). Start one first.") from None


def _run(jobs: Sequence[Job], ended: Ended) -> None:
    """Tune's own retries would start from the files as they were first sent, not as they are."""
    errors: dict[Job, object] = dict.fromkeys(jobs)
    for _ in range(_ATTEMPTS):
        if errors:
            errors = _attempt(list(errors), ended)
    for job, error in errors.items():
        ended(job, str(error or "The cluster did not run it.").strip().splitlines()[-1])


def _attempt(jobs: Sequence[Job], ended: Ended) -> dict[Job, object]:
    """Returns the jobs that did not end, each with Tune's error if there is one."""
    from ray import tune

    class Collect(tune.Callback):
        def on_trial_result(
            self, iteration: int, trials: Any, trial: Any, result: Any, **_: Any
        ) -> None:
            if job := waiting.get(trial.config["job"]):
                _unpack(dict(result["files"]), job.folder, result["ended"])
                if result["ended"]:
                    ended(waiting.pop(trial.config["job"]), result["failure"])

        def __reduce__(self) -> tuple[Any, ...]:
            return tune.Callback, ()  # Tune pickles its callbacks, and `ended` need not allow that

    waiting = dict(enumerate(jobs))
    packed = [(job.env, _pack(job.folder)) for job in jobs]
    with TemporaryDirectory() as bookkeeping:
        results = tune.Tuner(
            tune.with_parameters(_trial, packed=packed),
            param_space={"job": tune.grid_search(list(waiting))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=bookkeeping, callbacks=[Collect()], verbose=0),
        ).fit()
        errors = {result.config["job"]: result.error for result in results if result.config}
    return {job: errors.get(index) for index, job in waiting.items()}


def _trial(config: dict[str, int], packed: list[tuple[str, Files]]) -> None:
    from ray import tune

    for report in _reports(*packed[config["job"]]):
        tune.report(report)


def _reports(env: str, files: Files) -> Iterator[dict[str, Any]]:
    """Train in a folder of this node. Yields its files after each checkpoint, and at the end."""
    with TemporaryDirectory() as name, ThreadPoolExecutor(1) as thread:
        folder = Path(name)
        _unpack(files, folder, whole=True)
        sent = _version(folder / CHECKPOINT)
        training = thread.submit(work, Job(env, folder))
        while wait([training], _POLL_SECONDS).not_done:
            if (version := _version(folder / CHECKPOINT)) != sent:
                sent = version
                yield {"files": list(_pack(folder).items()), "ended": False}
        failure = training.result()
        yield {"files": list(_pack(folder).items()), "ended": True, "failure": failure}


def _version(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _pack(folder: Path) -> Files:
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: Files, folder: Path, whole: bool) -> None:
    """What marks a run as finished comes last, and only with a `whole` run's files."""
    marks = files.keys() & {MODEL, FINISHED}
    for name in [*sorted(files.keys() - marks), *(marks if whole else ())]:
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        # TensorBoard goes on reading the file that it has open, so its log has to grow in place.
        if "tfevents" in name and path.exists():
            with path.open("ab") as log:
                log.write(files[name][log.tell() :])
            continue
        needed = whole and name != CURVE
        with nullcontext() if needed else unless_held_open(), atomic_write(path) as file:
            file.write(files[name])
