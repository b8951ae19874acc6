"""What the baselines did, kept so that scoring another policy does not wait for them again.

Files hold decisions, which are played again when read. Their names follow from the task, from
what it does in a trial episode, and from the package's own source, so none can go stale.
What was tuned for the bundled tasks ships with the package, and is found by their fingerprints.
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
from epi_envs.envs.registry import BUILT_IN, declaration
from epi_envs.errors import InputError
from epi_envs.files import bundled
from epi_envs.policies.policy import Replay, Steer
from epi_envs.policies.rollout import Episodes, recorded, rollout, transitions
from epi_envs.stored import Arrays, read_arrays, read_json, write_arrays, write_json

VARIABLE = "EPI_ENVS_CACHE"
MOST_BYTES = 200_000_000
_SUFFIX = ".baseline.npz"
_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "llvmlite")
_DAMAGE = (KeyError, IndexError, OSError, TypeError, ValueError)
T = TypeVar("T")

# The episodes of the latest comparison, for a training loop that repeats it.
_latest: dict[tuple[Path | None, str, int, int], dict[str, Episodes]] = {}


def cache_folder() -> Path | None:
    given = os.environ.get(VARIABLE)
    if given and given.lower() == "off":
        return None
    return Path(given).expanduser() if given else user_cache_path("epi-envs", appauthor=False)


class Cache:
    """Without a `folder` it keeps nothing, and a file that fails is made again."""

    def __init__(self, folder: Path | None):
        self._folder = folder
        self._key = cache(lambda task: _digest(_installation(), _identity(task)))
        self._asked: dict[str, dict[str, Any]] = {}

    def tuned(
        self,
        task: Task,
        name: str,
        find: Callable[[Task], T],
        plain: Callable[[T], Any],
        restored: Callable[[Any], T],
    ) -> T:
        """What `find` gives for this task and `name`. It is kept as `plain` data."""
        asked = self._asked.setdefault(task.fingerprint, {})
        with suppress(*_DAMAGE):
            asked[name] = _shipped(task).get(name) or json.loads(
                str(self._read(task, name)["json"])
            )
            return restored(asked[name])
        found = find(task)
        asked[name] = plain(found)
        self._write(task, name, {"json": np.array(json.dumps(asked[name]))})
        return found

    def ship(self, env: str, task: Task) -> None:
        """Store in the package what `tuned` has given for the task of `env`, and nothing else."""
        path, tuned = bundled("data", "baselines", f"{env}.json"), self._asked[task.fingerprint]
        path.parent.mkdir(exist_ok=True)
        write_json(path, {"fingerprint": task.fingerprint, "tuned": tuned})

    def played(self, task: Task, name: str, episodes: int, seed: int) -> Episodes | None:
        """The recorded episodes that were kept under `name`, if any."""
        if self._folder is None:
            return None
        known = self._recent(task, episodes, seed)
        with suppress(*_DAMAGE):
            if name not in known:
                stored = self._read(task, f"{name} on {episodes} from {seed}")
                known[name] = _replayed(task, stored, episodes, seed)
        return known.get(name)

    def keep(self, task: Task, name: str, seed: int, played: Episodes) -> None:
        if self._folder is None:
            return
        contents = {
            "decisions": recorded(played).decisions,
            "sets_levels": recorded(played).sets_levels,
            "objective": played.objective,
            "privileged": played.privileged,
            "seconds": played.seconds_per_decision,
        }
        episodes, arrays = len(played.objective), {k: np.asarray(x) for k, x in contents.items()}
        self._write(task, f"{name} on {episodes} from {seed}", arrays)
        self._recent(task, episodes, seed)[name] = played

    def _recent(self, task: Task, episodes: int, seed: int) -> dict[str, Episodes]:
        place = self._folder, self._key(task), episodes, seed
        if place not in _latest:
            _latest.clear()
        return _latest.setdefault(place, {})

    def _path(self, task: Task, name: str) -> Path:
        assert self._folder is not None
        return self._folder / (_digest(self._key(task), name)[:32] + _SUFFIX)

    def _read(self, task: Task, name: str) -> Arrays:
        if self._folder is None:
            return {}
        with suppress(OSError):
            os.utime(self._path(task, name))  # the files used longest ago are the first to go
        try:
            return read_arrays(self._path(task, name), "")
        except InputError:
            return {}

    def _write(self, task: Task, name: str, arrays: Arrays) -> None:
        if self._folder is None:
            return
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            write_arrays(self._path(task, name), arrays)
            files = {file: file.stat() for file in self._folder.glob(f"*{_SUFFIX}")}
            room = MOST_BYTES
            for file in sorted(files, key=lambda file: -files[file].st_mtime):
                room -= files[file].st_size
                if room < 0:
                    file.unlink()


def _replayed(task: Task, stored: Arrays, episodes: int, seed: int) -> Episodes:
    again = Replay(stored["decisions"].swapaxes(0, 1), bool(stored["sets_levels"]), each=True)
    played = rollout(task, again, episodes, seed, record=True)
    if not np.array_equal(played.objective, stored["objective"]):
        raise ValueError("These decisions no longer cost what they did.")
    seconds, privileged = float(stored["seconds"]), bool(stored["privileged"])
    return replace(played, seconds_per_decision=seconds, privileged=privileged)


def _shipped(task: Task) -> dict[str, Any]:
    """A user's own model may share a name and equations with one of ours, and observe otherwise."""
    name = task.model.name
    if name in BUILT_IN and task.model is declaration(name):
        for path in bundled("data", "baselines").glob(f"{name}*.json"):
            stored = read_json(path, "Install the package again.")
            if stored["fingerprint"] == task.fingerprint:
                return dict(stored["tuned"])
    return {}


def _identity(task: Task) -> list[Any]:
    """The fingerprint leaves out what is observed, on which rules and MPC depend."""
    simulator = Simulator(task, 1 + task.uncertain)
    middle = (task.lowest + task.highest) / 2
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
    for file in sorted([*package.rglob("*.py"), *bundled("data").rglob("*.json")]):
        contents.update(file.read_bytes())
    return [contents.hexdigest(), *map(version, _LIBRARIES)]


def _digest(*parts: Any) -> str:
    return sha256(json.dumps(parts, default=str).encode()).hexdigest()
