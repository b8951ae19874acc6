"""What the baselines did, kept so that scoring another policy does not wait for them again.

Files hold decisions, which are played again when read. Their names follow from the task, from
what it does in a trial episode, and from the package's own source, so none can go stale.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from platformdirs import user_cache_path

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError
from epi_envs.files import bundled
from epi_envs.policies.policy import Replay, Steer
from epi_envs.policies.rollout import Episodes, recorded, rollout, transitions
from epi_envs.stored import Arrays, read_arrays, write_arrays

VARIABLE = "EPI_ENVS_CACHE"
MOST_BYTES = 200_000_000
_SUFFIX = ".baseline.npz"
_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "llvmlite")
_DAMAGE = (KeyError, IndexError, OSError, TypeError, ValueError)
T = TypeVar("T")

# The episodes of the latest comparison, for a training loop that repeats it.
_latest: dict[tuple[Path, str, int, int], dict[str, Episodes]] = {}


def cache_folder() -> Path | None:
    given = os.environ.get(VARIABLE)
    if given and given.lower() == "off":
        return None
    return Path(given).expanduser() if given else user_cache_path("epi-envs", appauthor=False)


class Cache:
    """For one task. Without a `folder` it keeps nothing, and a file that fails is made again."""

    def __init__(self, task: Task, folder: Path | None):
        self._task, self._folder = task, folder
        self._key = _digest(_installation(), _identity(task)) if folder else ""

    def tuned(
        self,
        name: str,
        find: Callable[[], T],
        plain: Callable[[T], Any],
        restored: Callable[[Any], T],
    ) -> T:
        """What `find` gives for this task and `name`. It is kept as `plain` data."""
        with suppress(*_DAMAGE):
            return restored(json.loads(str(self._read(name)["json"])))
        found = find()
        self._write(name, {"json": np.array(json.dumps(plain(found)))})
        return found

    def played(self, name: str, episodes: int, seed: int, work: Callable[[], Episodes]) -> Episodes:
        """The recorded episodes that `work` plays."""
        if self._folder is None:
            return work()
        place = self._folder, self._key, episodes, seed
        if place not in _latest:
            _latest.clear()
        known, label = _latest.setdefault(place, {}), f"{name} on {episodes} from {seed}"
        if name not in known:
            known[name] = self._replayed(label, episodes, seed) or self._kept(label, work())
        return known[name]

    def _replayed(self, label: str, episodes: int, seed: int) -> Episodes | None:
        with suppress(*_DAMAGE):
            stored = self._read(label)
            again = Replay(stored["decisions"].swapaxes(0, 1), bool(stored["sets_levels"]), True)
            played = rollout(self._task, again, episodes, seed, record=True)
            if np.array_equal(played.objective, stored["objective"]):
                seconds, privileged = float(stored["seconds"]), bool(stored["privileged"])
                return replace(played, seconds_per_decision=seconds, privileged=privileged)
        return None

    def _kept(self, label: str, played: Episodes) -> Episodes:
        contents = {
            "decisions": recorded(played).decisions,
            "sets_levels": recorded(played).sets_levels,
            "objective": played.objective,
            "privileged": played.privileged,
            "seconds": played.seconds_per_decision,
        }
        self._write(label, {key: np.asarray(value) for key, value in contents.items()})
        return played

    def _path(self, name: str) -> Path:
        assert self._folder is not None
        return self._folder / (_digest(self._key, name)[:32] + _SUFFIX)

    def _read(self, name: str) -> Arrays:
        if self._folder is None:
            return {}
        with suppress(OSError):
            os.utime(self._path(name))  # the files used longest ago are the first to go
        try:
            return read_arrays(self._path(name), "")
        except InputError:
            return {}

    def _write(self, name: str, arrays: Arrays) -> None:
        if self._folder is None:
            return
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            write_arrays(self._path(name), arrays)
            files = {file: file.stat() for file in self._folder.glob(f"*{_SUFFIX}")}
            room = MOST_BYTES
            for file in sorted(files, key=lambda file: -files[file].st_mtime):
                room -= files[file].st_size
                if room < 0:
                    file.unlink()


def _identity(task: Task) -> list[Any]:
    """The fingerprint leaves out what is observed, on which rules and MPC depend."""
    simulator = Simulator(task, 1 + task.uncertain)
    middle = [(lever.low + lever.high) / 2 for lever in task.levers]
    trial = sha256()
    for step in transitions(simulator, Steer(task, middle), simulator.reset(0)):
        trial.update(step.observations.tobytes() + step.results.tobytes())
    model = task.model
    roles = [[c.name, c.role, c.species] for c in model.compartments.values()]
    named = [list(simulator.bounds), model.signal, roles]
    return [task.fingerprint, task.keywords(), named, trial.hexdigest()]


@cache
def _installation() -> list[str]:
    """A version number would miss an edited checkout."""
    package, contents = Path(__file__).parents[1], sha256()
    for file in sorted([*package.rglob("*.py"), *bundled("data", "plans").rglob("*.json")]):
        contents.update(file.read_bytes())
    return [contents.hexdigest(), *map(version, _LIBRARIES)]


def _digest(*parts: Any) -> str:
    return sha256(json.dumps(parts, default=str).encode()).hexdigest()
