"""From whatever a user gives as a policy to a `Policy` with a name."""

import importlib
import inspect
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import MethodType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.analysis.baselines import BY_STRATUM, NAMES
from epi_envs.engine.problem.shorthand import spelled_out
from epi_envs.engine.problem.task import FLAGS, Task
from epi_envs.envs.seats import agents_of
from epi_envs.errors import InputError, suggest, unknown
from epi_envs.policies import control
from epi_envs.policies.agent import RUN_AGENT, Agent, open_agent, shipped_agents
from epi_envs.policies.baselines import scenario_policies
from epi_envs.policies.external import Outside, Team
from epi_envs.policies.external.actor import Acting
from epi_envs.policies.external.wrappers import Wrappers
from epi_envs.policies.interpretable import read_policy
from epi_envs.policies.policy import Policy, Schedule
from epi_envs.tables import TableOptions, read_schedule

if TYPE_CHECKING:
    from pandas import DataFrame

_KINDS = (
    "A policy is a function from an observation to an action, an object with predict, a dict of "
    "lever levels, a DataFrame with a column for each lever, the path of a run or a file, or a "
    "dict with a function or such an object for each stratum."
)
_ROUNDING = 1e-9
_SAVED = (".yaml", ".yml")
_PICKLES = (".pkl", ".pt", ".pth")

# What users give: one policy, as `_KINDS` lists them, and then any number of them.
GivenPolicy: TypeAlias = (
    "Policy | control.Plan | Acting | Mapping[str, ArrayLike] | Mapping[str, Acting] | DataFrame"
    " | str | os.PathLike[str]"
)
GivenPolicies: TypeAlias = (
    "GivenPolicy | Sequence[GivenPolicy] | Mapping[str, GivenPolicy | Sequence[GivenPolicy]] | None"
)
GivenWrappers: TypeAlias = "Wrappers | Mapping[str, Wrappers]"


class Entrants:
    """Makes policies for a task as it is assumed to be. What to know of them goes into `notes`."""

    def __init__(self, task: Task, options: TableOptions | None = None):
        self._truth, self.task, self.options = task, task.assumed, options
        self.notes: list[str] = []

    def named(self, policies: GivenPolicies, wrappers: GivenWrappers = None) -> dict[str, Policy]:
        """`policies` is None, one policy, a list of them, or a dict of them by name."""
        given = self._by_name(policies)
        if not isinstance(wrappers, Mapping):
            takers = [n for n, x in given.items() if _is_outside(x) or _is_team(x)] or list(given)
            if wrappers is not None and not takers:
                raise InputError("wrappers are for your own policies, but none was given.")
            wrappers = dict.fromkeys(takers, wrappers)
        for name in wrappers.keys() - given.keys():
            raise unknown("policy in wrappers", name, given)
        return {name: self._made(name, p, wrappers.get(name)) for name, p in given.items()}

    def by_seed(
        self, policies: GivenPolicies, wrappers: GivenWrappers = None
    ) -> dict[str, list[Policy]]:
        """As `named`, where a list under a name holds one policy for each training seed."""
        if not self._are_named(policies):
            return {name: [policy] for name, policy in self.named(policies, wrappers).items()}
        seeds: dict[str, dict[str, Any]] = {}
        for name, given in policies.items():
            if isinstance(given, list | tuple) and not given:
                raise InputError(f"The list of {name!r} is empty. Give a policy for each seed.")
            seeds[name] = {name: given}
            if isinstance(given, list | tuple):
                seeds[name] = {f"{name}[{i}]": x for i, x in enumerate(given)}
        if isinstance(wrappers, Mapping):
            wrappers = {x: own for name, own in wrappers.items() for x in seeds.get(name, [name])}
        made = self.named({x: p for each in seeds.values() for x, p in each.items()}, wrappers)
        return {name: [made[x] for x in each] for name, each in seeds.items()}

    def shipped(self, given: dict[str, Policy], skip: list[str]) -> dict[str, Agent]:
        """Those whose place no run of the same algorithm, or policy of the same name, has taken."""
        task, agents, alike = self.task, {}, dict[tuple[str, ...], list[str]]()
        runs = [policy.algorithm for policy in given.values() if isinstance(policy, Agent)]
        for name, agent in shipped_agents(task).items():
            if name not in (*given, *runs, *skip):
                alike.setdefault(tuple(_training_notes(self._truth, agent, "")), []).append(name)
                agents[f"built-in-{name}" if name in task.scenario.policies else name] = agent
        for notes, (first, *others) in alike.items():
            like = f", like {' and '.join(others)}," if others else ""
            self.notes += [f"The shipped {first}{like}{note}" for note in notes]
        return agents

    def warn(self) -> None:
        """Give the notes as warnings, for a caller whose result has no place for them."""
        for note in self.notes:
            warnings.warn(note, stacklevel=4)

    def _are_named(self, policies: object) -> TypeGuard[Mapping[str, Any]]:
        """Keys are names, unless they are levers, or mostly strata that bear their own costs."""
        if not isinstance(policies, Mapping) or _are_levels(policies):
            return False
        by_stratum = _is_team(policies) and any(
            2 * len(policies.keys() & agents_of(self.task, dimension)) > len(policies)
            for dimension in self.task.equations.accounts
        )
        return not by_stratum

    def _by_name(self, policies: Any) -> dict[str, GivenPolicy]:
        if self._are_named(policies):
            for name in (name for name in policies if not (isinstance(name, str) and name)):
                raise InputError(f"A policy's name must be text, not {name!r}.")
            return {name: _opened(policy) for name, policy in policies.items()}
        several = policies if isinstance(policies, list | tuple) else [policies]
        taken = {*NAMES} if self.task.equations.accounts else {*NAMES} - {*BY_STRATUM}
        taken |= {*scenario_policies(self.task)}
        kinds: dict[Path, tuple[str, GivenPolicy]] = {}
        for number, given in enumerate(policy for policy in several if policy is not None):
            policy = _opened(given)
            kind, place = _kind_and_place(given, policy, number)
            if not isinstance(policy, Agent) and kind in taken:
                kind = f"my-{kind}"
            kinds[place] = kind, policy
        stems = [place.with_suffix("") if place.is_file() else place for place in kinds]
        places = stems if len(set(stems)) == len(stems) else list(kinds)
        names = _distinct_names([kind for kind, _ in kinds.values()], places)
        return {name: policy for name, (_, policy) in zip(names, kinds.values(), strict=True)}

    def _made(self, name: str, given: GivenPolicy, wrappers: Wrappers) -> Policy:
        task = self.task
        if _is_outside(given):
            return Outside(name, given, task, wrappers)
        if _is_team(given):
            return Team(name, given, self._dimension_of(name, given), task, wrappers)
        if wrappers is not None:
            raise InputError(f"wrappers are for functions and models, and {name!r} is neither.")
        if isinstance(given, Agent):
            given.check_fits(task)
            self.notes += _training_notes(self._truth, given, name)
        if isinstance(given, control.Plan):
            return given.policy()
        if isinstance(given, Policy):
            return given.suited_to(task)
        if isinstance(given, Mapping):
            return self._held(name, given)
        if isinstance(given, Path) and given.suffix.lower() in _SAVED:
            return read_policy(given, task)
        if isinstance(given, Path) or _is_frame(given):
            levels, remarks = read_schedule(
                given,
                list(task.model.levers),
                self.options,
                step_length=task.scenario.step_length,
                time_unit=task.model.time_unit,
            )
            self.notes += remarks
            origin = str(given) if isinstance(given, Path) else f"The policy {name!r}"
            return checked_schedule(task, levels, origin, self.notes)
        raise InputError(f"{name!r} is no policy, but a {type(given).__name__}. {_KINDS}")

    def _dimension_of(self, name: str, members: Mapping[str, Any]) -> str:
        """That with levers, of whose strata the most are among `members`."""
        agents = {each: agents_of(self.task, each) for each in self.task.model.dimensions}
        if not any(agents.values()):
            raise InputError(
                f"{name!r} is a dict of policies, but {self.task.model.name} has no levers by "
                f"stratum for them to set. To score each by itself, give that dict as policies."
            )
        return max(filter(agents.get, agents), key=lambda x: len(members.keys() & agents[x]))

    def _held(self, name: str, given: Mapping[str, Any]) -> Schedule:
        levers, origin = self.task.model.levers, f"The policy {name!r}"
        spelled = spelled_out(self.task.model, {"policies": {name: dict(given)}}, Path())
        given = spelled["policies"][name]
        for lever, levels in given.items():
            if lever not in levers:
                raise InputError(
                    f"{unknown('lever', lever, levers)} A dict of numbers gives levers their "
                    f"levels. To repeat an action, give a function: `lambda observation: 3`."
                )
            if not _are_levels({lever: levels}):
                raise InputError(f"{origin} must give {lever} a number, or one for each step.")
        columns = {lever: np.atleast_1d(levels).tolist() for lever, levels in given.items()}
        levels = Schedule.from_levers(self.task, columns).levels
        return checked_schedule(self.task, levels, origin, self.notes if len(levels) > 1 else [])


def apart_from_baselines(policies: GivenPolicies) -> tuple[GivenPolicies, list[str]]:
    """`policies` without the names of baselines among them, and those names. A file comes first."""
    if isinstance(policies, Mapping):
        return policies, []
    several: Sequence[Any] = policies if isinstance(policies, list | tuple) else [policies]
    names = [x for x in several if isinstance(x, str) and x in NAMES and not Path(x).exists()]
    return [x for x in several if not (isinstance(x, str) and x in names)], names


def imported(reference: str) -> Any:
    """The object that `module:name` stands for. The module may be in the working folder."""
    module, _, name = reference.rpartition(":")
    if not all(part.isidentifier() for part in [*module.split("."), *name.split(".")]):
        raise InputError(f"{reference!r} is neither a file or folder, nor of the form module:name.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module)
    except Exception as error:
        raise InputError(
            f"Cannot import {module!r}: {type(error).__name__}: {error}. Name a module in this "
            f"folder or on PYTHONPATH, without .py, as in agent:policy."
        ) from error
    for part in name.split("."):
        if not hasattr(found, part):
            place = getattr(found, "__file__", module)
            raise InputError(f"{place} has no {part!r}.{suggest(part, dir(found))}")
        found = getattr(found, part)
    return found


def _training_notes(task: Task, agent: Agent, whose: str) -> Iterator[str]:
    """How what `agent` learnt on differs from `task`."""
    if agent.trained_on_other_equations(task):
        yield (
            f"{whose} was trained on other equations: the declaration of {task.model.name} has "
            f"changed since. Train it again."
        )
    keywords: dict[str, Any] = agent.card.keywords
    try:
        trained = Task.create(task.model, **keywords)
        differences = _differences(trained, task if trained.world else task.assumed)
    except InputError:
        differences = "settings that the model no longer takes"
    if differences:
        yield (
            f"{whose} was trained on another task, which differs in {differences}. "
            f"An agent trained on this one may do better."
        )


def _distinct_names(kinds: Sequence[str], paths: Sequence[Path]) -> list[str]:
    """Each one's kind, and where several are of a kind, enough of its path to tell it apart."""
    names = list(kinds)
    for depth in range(1, 1 + max((len(path.parts) for path in paths), default=0)):
        uses = Counter(names)
        names = [
            name if uses[name] == 1 else "-".join([kind, *path.parts[1:][-depth:]])
            for name, kind, path in zip(names, kinds, paths, strict=True)
        ]
    return [os.fsencode(name).decode(errors="replace") for name in names]


def checked_schedule(task: Task, levels: np.ndarray, origin: str, notes: list[str]) -> Schedule:
    """A user's `levels` [step, lever], if they fit the horizon and each lever's range."""
    step = f"{task.scenario.step_length:.4g} {task.model.time_unit}(s)"
    if len(levels) > task.steps:
        raise InputError(
            f"{origin} has {len(levels):,} steps, but this task has {task.steps:,} of {step} each. "
            f"Give one row for each step, or fewer."
        )
    for column, (name, lever) in enumerate(task.model.levers.items()):
        low, high = task.levers[column].low, task.levers[column].high
        slack = _ROUNDING * (high - low)
        inside = (levels[:, column] >= low - slack) & (levels[:, column] <= high + slack)
        for row in np.flatnonzero(~inside):
            raise InputError(
                f"{origin} sets {name} to {levels[row, column]:g} in step {row + 1} (counting from "
                f"1), outside its range of {low:g} to {high:g} ({lever.unit}). Correct it, or "
                f"widen the lever's levels in a scenario."
            )
    if len(levels) < task.steps:
        notes.append(
            f"{origin} covers {len(levels):,} of the {task.steps:,} steps of {step}. "
            f"Its last levels hold to the end."
        )
    return Schedule(levels)


def _differences(trained: Task, task: Task) -> str:
    if trained.fingerprint == task.fingerprint:
        return ""
    found = [
        n
        for n in ("reward", "budget", "max_changes", "world", *FLAGS)
        if getattr(trained, n) != getattr(task, n)
    ]
    keys = ["steps", "step_length", "substeps", "start_time", "levers"]
    keys += ["priors", "reporting_prior", "draws"] * task.randomize
    keys += ["surveillance", "reports", "under_way"] * task.surveillance
    found += [key for key in keys if getattr(trained.scenario, key) != getattr(task.scenario, key)]
    found += [name for name in task.scenario.params if trained.values[name] != task.values[name]]
    found += [
        f"the course of {name}"
        for name in trained.series | task.series
        if trained.series.get(name) != task.series.get(name)
    ]
    found = list(dict.fromkeys(found)) or ["its equations"]
    return ", ".join(found[:5]) + (f" and {len(found) - 5} more" if len(found) > 5 else "")


def _opened(given: Any) -> GivenPolicy:
    """What a path or a `module:name` leads to. A file is read later, when the task is known."""
    if isinstance(given, str) and not os.path.exists(given):  # noqa: PTH110 (any text is safe)
        given = imported(given)
    if _is_sb3_predict(given):
        return given.__self__  # alone, it would get neither its state nor its wrappers
    if _is_team(given):
        return {agent: x.__self__ if _is_sb3_predict(x) else x for agent, x in given.items()}
    if not isinstance(given, str | os.PathLike):
        return given
    path = Path(given)
    if _holds_pickles(path):
        raise InputError(
            f"{path} may hold pickles, which can run code, so it is not opened. Load it yourself, "
            f"as with PPO.load(path), and give the model."
        )
    return open_agent(path) if path.is_dir() else path


def _is_sb3_predict(given: Any) -> TypeGuard[MethodType]:
    named = inspect.ismethod(given) and given.__name__ == "predict"
    return named and "episode_start" in inspect.signature(given).parameters


def _holds_pickles(path: Path) -> bool:
    if path.suffix.lower() == ".zip":
        with suppress(OSError, BadZipFile), ZipFile(path) as archive:
            return any(name.endswith(_PICKLES) for name in archive.namelist())
    return path.suffix.lower() in _PICKLES


def _kind_and_place(given: GivenPolicy, policy: GivenPolicy, number: int) -> tuple[str, Path]:
    """A name for a policy that has none, and a path that tells it from others of that name."""
    if isinstance(policy, Agent):
        folder = policy.folder.resolve()
        return policy.algorithm, folder.parent if folder.name == RUN_AGENT else folder
    if isinstance(given, str) and not os.path.exists(given):  # noqa: PTH110
        module, _, name = given.partition(":")
        return name, Path("/", name, module)
    if isinstance(policy, Path):
        return policy.stem if policy.suffix.lower() in _SAVED else "schedule", policy.resolve()
    name = getattr(policy, "__name__", "")
    return name if name.isidentifier() else "policy", Path("/", str(number + 1))


def _is_outside(given: GivenPolicy) -> TypeGuard[Acting]:
    acts = callable(given) or callable(getattr(given, "predict", None))
    return acts and not isinstance(given, Policy)


def _is_team(given: object) -> TypeGuard[Mapping[str, Acting]]:
    return isinstance(given, Mapping) and bool(given) and all(map(_is_outside, given.values()))


def _is_frame(given: object) -> TypeGuard["DataFrame"]:
    return "pandas" in sys.modules and isinstance(given, sys.modules["pandas"].DataFrame)


def _are_levels(given: Mapping[Any, Any]) -> bool:
    """Whether every value is a number, or a row of them."""

    def numeric(value: Any) -> bool:
        if isinstance(value, list | tuple | range):
            return bool(value) and all(numeric(x) and np.ndim(x) == 0 for x in value)
        kind = getattr(getattr(value, "dtype", None), "kind", "O")
        return isinstance(value, int | float) or (kind in "iuf" and value.ndim < 2 and value.size)

    return bool(given) and all(map(numeric, given.values()))
