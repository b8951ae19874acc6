"""Names and Gymnasium ids of the environments, and the tasks that they stand for."""

import importlib
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from epi_envs.errors import FitWarning, InputError, unknown

if TYPE_CHECKING:
    from epi_envs.engine.problem.declaration import Model
    from epi_envs.engine.problem.task import Task

BUILT_IN = {
    "sir-stringency": "epi/SIRStringency-v0",
    "malaria": "epi/Malaria-v0",
    "chlamydia": "epi/Chlamydia-v0",
    "hcv": "epi/HCV-v0",
    "hcv-two-groups": "epi/HCVTwoGroups-v0",
    "covid-ages": "epi/CovidAges-v0",
    "covid-regions": "epi/CovidRegions-v0",
}
# Their levers have too many combinations for one choice among them all.
_MULTI_DISCRETE = {"covid-ages", "covid-regions"}
_FORMS: dict[str, dict[str, bool]] = {
    "": {},
    "continuous": {"continuous": True},
    "uncertain": {"stochastic": True, "randomize": True, "surveillance": True},
    "robust": {"stochastic": True, "randomize": True, "surveillance": True, "robust": True},
}


@dataclass(frozen=True)
class Registration:
    """One registered id. `model` is a declaration, or the name of a built-in one."""

    name: str
    id: str
    model: "Model | str"
    presets: dict[str, bool]

    def task(self, **keywords: Any) -> "Task":
        return create_task(self.model, **(self.presets | keywords))


ENTRIES: dict[str, Registration] = {}


class _Reference(str):
    """A user's model in a Gymnasium spec. In JSON it is `module:Id`, which `find` looks up.

    A pickle carries the model itself, since a worker cannot import a notebook's cell.
    """

    model: "Model"


def register(model: "Model", id: str, *, multi_discrete: bool = False) -> None:
    """Register a declared disease as `id`, such as "my/SEIR-v0", and as its three other forms.

    With `multi_discrete`, their discrete actions are by default one choice for each lever.
    """
    from epi_envs.engine.problem.checks import check_declaration
    from epi_envs.engine.problem.declaration import Model

    if not isinstance(model, Model):
        raise InputError(f"register takes a Model and then its id, but got {model!r} first.")
    if model.name in BUILT_IN:
        raise InputError(f"The name {model.name!r} belongs to a built-in model. Choose another.")
    check_declaration(model)
    if "default" not in model.scenarios:
        raise InputError(
            f"The declaration of {model.name} has no default scenario. Add one with "
            f'`scenario("default", steps=..., step_length=..., levers=...)`.'
        )
    multi_discrete = multi_discrete or model.multi_discrete
    presets: dict[str, bool] = {"multi_discrete": multi_discrete} if multi_discrete else {}
    for scenario in model.scenarios:
        create_task(model, scenario=scenario, **presets)
    module = sys._getframe(1).f_globals.get("__spec__")  # a script or a notebook has none
    reference = _Reference(f"{module.name}:{id}" if module else id)
    reference.model = model
    _register_forms(reference, model.name, id, presets)


def register_built_in() -> None:
    for name, id in BUILT_IN.items():
        _register_forms(name, name, id, {"multi_discrete": True} if name in _MULTI_DISCRETE else {})


def _register_forms(model: str, name: str, id: str, common: dict[str, bool]) -> None:
    parts = re.fullmatch(r"((?:[\w-]+/)?[\w.-]+)(-v\d+)", str(id))
    if not parts:
        raise InputError(f"The id {id!r} must have the form 'my/SEIR-v0', ending in a version.")
    if any(entry.id == id and entry.name != name for entry in ENTRIES.values()):
        raise InputError(f"The id {id!r} belongs to another model. Choose another.")
    for form, presets in _FORMS.items():
        entry = Registration(
            f"{name}-{form}" if form else name,
            f"{parts[1]}{form.title()}{parts[2]}",
            model.model if isinstance(model, _Reference) else model,
            common | presets,
        )
        ENTRIES[entry.name] = entry
        gym.register(
            entry.id,
            entry_point="epi_envs.envs.single:EpidemicEnv",
            vector_entry_point="epi_envs.envs.vector:EpidemicVectorEnv",
            kwargs={"model": model, **entry.presets},
            # The environments check their own use, with better messages and at less cost.
            order_enforce=False,
            disable_env_checker=True,
        )


def find(env: str) -> Registration:
    """The entry for a name, an id or `module:Id`, where the module registers the id."""
    module, _, name = str(env).rpartition(":")
    if module:
        _import_from_here(module)
    for entry in ENTRIES.values():
        if name in (entry.name, entry.id, entry.id.partition("/")[2]):
            return entry
    known = [entry.id for entry in ENTRIES.values()] if "/" in name else list(ENTRIES)
    raise unknown("environment", name, known)


def make_task(env: "str | Model", **keywords: Any) -> "Task":
    """The task of the environment or model `env` under the keywords of `gym.make`."""
    from epi_envs.engine.problem.checks import check_declaration
    from epi_envs.engine.problem.declaration import Model

    if not isinstance(env, Model):
        return find(env).task(**keywords)
    check_declaration(env, complete=False)  # It may never have been registered.
    return create_task(env, **keywords)


def create_task(model: "Model | str", **keywords: Any) -> "Task":
    from epi_envs.engine.problem.model_warnings import warn  # `import epi_envs` alone stays quick
    from epi_envs.engine.problem.task import Task

    task = Task.create(declaration(model), **keywords)
    warn([f"Warning from the scenario's fit: {x}" for x in task.scenario.warnings], FitWarning)
    return task


def declaration(model: "Model | str") -> "Model":
    if not isinstance(model, str):
        return model
    if isinstance(model, _Reference):
        return model.model
    if model not in BUILT_IN:
        id = model.rpartition(":")[2]
        return declaration(find(id if id in gym.registry else model).model)
    return importlib.import_module(f"epi_envs.models.{model.replace('-', '_')}").model


def _import_from_here(module: str) -> None:
    """An installed command, unlike `python`, would not look in the working folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"Cannot import {module!r}: {error}. Name a module in this folder or on PYTHONPATH, "
            f"without .py, as in seir:my/SEIR-v0."
        ) from None
