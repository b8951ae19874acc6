"""Run folders: how one is started, and how one is opened again."""

import platform
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from epi_envs import __version__
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import find
from epi_envs.errors import InputError, needs_extra, option
from epi_envs.policies.agent import Agent, Recipe
from epi_envs.policies.trained.signature import signature
from epi_envs.report.folder import fresh_folder
from epi_envs.stored import read_json, write_arrays, write_json
from epi_envs.training.hyperparameters import SETTINGS, Settings, settings_for

RECIPE, INITIAL_WEIGHTS, CHECKPOINT = "run.json", "init.npz", "checkpoint.npz"
CURVE = "progress.csv"
# One of these is written last. The second stands in where SB3 has no model for the agent.
MODEL, FINISHED = "model.zip", "finished"
MAX_SEED = 2**32 - 1
_MAX_ROLLOUT_VALUES = 30_000_000
_NETWORK = ("net_arch", "activation", "memory", "by_lever", "shared")
_PACKAGES = ("gymnasium", "stable-baselines3", "torch", "numpy", "numba")


@dataclass(frozen=True)
class Run:
    folder: Path
    recipe: Recipe

    @property
    def settings(self) -> Settings:
        given = {**self.recipe.hyperparameters, "steps": self.recipe.steps}
        return SETTINGS[self.recipe.algorithm].parse(given, str(self.folder / RECIPE))

    def task(self) -> Task:
        """The task to go on with."""
        task = self.recipe.task()
        if self.recipe.had_other_equations(task):
            raise InputError(
                f"The equations of {task.model.name} have changed since {self.folder} was started, "
                f"so it cannot be resumed. Put them back, or start a new run with {option('init')}."
            )
        return task

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when its process dies, however it dies."""
        lock = FileLock(self.folder / ".lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another process is training in {self.folder}. Stop it first."
            ) from None
        try:
            for leftover in self.folder.rglob(".*.partial"):
                leftover.unlink()
            yield
        finally:
            lock.release()


def is_finished(folder: Path) -> bool:
    return (folder / MODEL).exists() or (folder / FINISHED).exists()


def recipe_for(
    env: str,
    keywords: Mapping[str, Any],
    algorithm: str,
    seed: int,
    changes: Mapping[str, Any],
    init: Agent | None = None,
) -> Recipe:
    """Resolve and check everything before anything is written. `changes` are hyperparameters."""
    entry = find(env)
    task = entry.task(**keywords)
    if not isinstance(seed, Integral) or not 0 <= seed <= MAX_SEED:
        raise InputError(f"The seed must be a whole number from 0 to {MAX_SEED}, but is {seed}.")
    settings = settings_for(algorithm, task, changes)
    if algorithm == "apg":
        with needs_extra("jax", option("algo", "apg")):
            version("jax"), version("optax")
    if init:
        init.check_fits(task)
        settings = settings_for(
            algorithm, task, {**_network_of(init, algorithm, changes), **changes}
        )
    # A round is one episode in each environment, so a short run or a long horizon takes fewer.
    decisions = settings.decisions(task)
    room = _MAX_ROLLOUT_VALUES // (decisions * len(Simulator(task).bounds))
    num_envs = max(1, min(settings.num_envs, settings.steps // decisions, room))
    rounds = -(-settings.steps // (num_envs * decisions))
    flags = ["--env", env, "--algo", algorithm, "--seed", str(seed), *_flags(keywords, changes)]
    flags += ["--init", str(init.folder)] if init else []
    packages = _PACKAGES + (("jax", "optax") if algorithm == "apg" else ())
    stated = settings.model_dump(exclude={"steps"}, exclude_defaults=True)
    contents = {
        "env": entry.name,
        "keywords": task.keywords(),
        "algorithm": algorithm,
        "hyperparameters": stated | {"num_envs": num_envs},
        "seed": seed,
        "steps": rounds * num_envs * decisions,
        "init": init.card.command if init else None,
        "command": shlex.join(["epi-envs", "train", *flags]),
        "versions": {"epi-envs": __version__, "python": platform.python_version()}
        | {name: version(name) for name in packages},
        "equations": signature(task),
    }
    return Recipe.parse(contents, "The run")


def _network_of(init: Agent, algorithm: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    if init.algorithm != algorithm:
        raise InputError(
            f"{init.folder} holds a {init.algorithm} agent. Use {option('algo', init.algorithm)}."
        )
    given = init.card.hyperparameters
    # A card leaves out `shared` where it is false.
    given = {"shared": False, **given} if "shared" in SETTINGS[algorithm].model_fields else given
    network = {name: given[name] for name in _NETWORK if name in given}
    for name in network.keys() & changes.keys():
        raise InputError(f"With {option('init')}, {name} is that of the agent. Leave it out.")
    return network | ({"imitation": 0} if algorithm == "apg" else {})


def _flags(keywords: Mapping[str, Any], changes: Mapping[str, Any]) -> list[str]:
    flags = []
    for name, value in keywords.items():
        if name == "params":
            flags += [part for n, v in value.items() for part in ("--param", f"{n}={v}")]
        elif name == "world":
            faults = dict(value or {})
            if isinstance(faults.get("effect"), Mapping):
                faults |= {f"effect.{lever}": x for lever, x in faults.pop("effect").items()}
            flags += [part for n, v in faults.items() for part in ("--world", f"{n}={v}")]
        elif isinstance(value, bool):
            flags.append(f"--{'' if value else 'no-'}{name.replace('_', '-')}")
        else:
            flags += [f"--{name.replace('_', '-')}", str(value)]
    for name, value in changes.items():
        flags += ["--steps", str(value)] if name == "steps" else ["--set", f"{name}={value}"]
    return flags


def create_run(recipe: Recipe, folder: Path | None, init: Agent | None = None) -> Run:
    """Start a run in an empty `folder`, by default a new one under `runs`."""
    name = f"{recipe.env}-{recipe.algorithm}-seed{recipe.seed}"
    folder = folder or fresh_folder(name, Path("runs"))
    folder.mkdir(parents=True, exist_ok=True)
    run = Run(folder, recipe)
    _check_empty(folder)
    with run.locked():
        _check_empty(folder)
        if init:
            write_arrays(folder / INITIAL_WEIGHTS, init.weights)
        write_json(folder / RECIPE, recipe.model_dump(mode="json"))
    return run


def _check_empty(folder: Path) -> None:
    if (folder / RECIPE).exists():
        raise InputError(
            f"{folder} already holds a run. Continue it with {option('resume')}, or use another "
            f"{option('out')}."
        )
    if any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty. Give {option('out')} a new or empty folder.")


def open_run(folder: Path) -> Run:
    contents = read_json(folder / RECIPE, "Give a folder that `train` wrote.")
    return Run(folder, Recipe.read(contents, str(folder / RECIPE)))
