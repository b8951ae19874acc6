"""Scenarios: the values, horizon, lever levels, priors and named policies of one problem."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BeforeValidator, Field, JsonValue, field_validator, model_validator

from epi_envs.engine.problem.declaration import COMMON_REWARDS, Model, Source
from epi_envs.engine.problem.schema import Count, Number, Schema, upgraded
from epi_envs.errors import InputError, suggest, unknown
from epi_envs.files import bundled
from epi_envs.text.yaml_files import read_yaml

FORMAT = 1
MAX_STEPS = 100_000
MAX_SUBSTEPS = 20_000
# The names that `evaluate` gives to the policies that it finds itself.
RESERVED_POLICIES = (
    "none", "best-fixed", "threshold", "optimal", "plan", "mpc", "clairvoyant", "ppo", "dqn", "sac",
)  # fmt: skip


class Value(Schema):
    """A parameter's value. A file may give the bare number, which counts as assumed."""

    value: Number
    source: Source = "assumed"
    note: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Value) else {"value": given}


class LeverSettings(Schema):
    """The discrete actions set a lever to one of `levels`, whose ends are its range.

    A lever with `moves` is steered instead: an action adds a move to it, beginning at `start`,
    and `levels` are the targets that fixed policies steer toward.
    """

    levels: tuple[Number, ...] = Field(min_length=2, max_length=1000)
    moves: tuple[Number, ...] | None = Field(None, min_length=2, max_length=1000)
    start: Number | None = None

    @field_validator("levels", "moves")
    @classmethod
    def _rising(cls, values: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if any(a >= b for a, b in pairwise(values or ())):
            raise ValueError("the values must rise, with none repeated")
        return values

    @model_validator(mode="after")
    def _start_in_range(self) -> Self:
        if not self.low <= self.initial <= self.high:
            raise ValueError(f"start must lie between {self.low:g} and {self.high:g}")
        return self

    @property
    def low(self) -> float:
        return self.levels[0]

    @property
    def high(self) -> float:
        return self.levels[-1]

    @property
    def initial(self) -> float:
        return self.low if self.start is None else self.start

    @property
    def choices(self) -> tuple[float, ...]:
        """What a discrete action chooses from."""
        return self.moves or self.levels


class Prior(Schema):
    """Centred on the parameter's value and cut to its range.

    `spread` is the standard deviation of a normal, that of a lognormal's logarithm, or half the
    width of a uniform.
    """

    distribution: Literal["normal", "lognormal", "uniform"]
    spread: Number = Field(ge=0)
    source: Source = "assumed"
    note: str = ""


class Surveillance(Schema):
    """Each step's infections are reported `delay` steps late, and the last `window` are shown.

    Each is reported with the chance `reporting`, times a lognormal factor of spread `noise`.
    """

    reporting: Number = Field(default=0.3, gt=0, le=1)
    noise: Number = Field(default=0.2, ge=0, le=3)
    delay: Count = Field(default=1, ge=0, le=100)
    window: Count = Field(default=6, ge=1, le=100)


def _as_sequence(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


# One level for each step. The last one holds to the end.
Schedule = Annotated[
    tuple[Number, ...], BeforeValidator(_as_sequence), Field(min_length=1, max_length=MAX_STEPS)
]


class Scenario(Schema):
    """A scenario with all that it extends filled in."""

    format: Count = FORMAT
    env: str
    description: str = ""
    steps: Count = Field(ge=1, le=MAX_STEPS)
    step_length: Number = Field(gt=0)
    substeps: Count = Field(4, ge=1, le=MAX_SUBSTEPS)
    reward: str = "net-cost"
    reward_scale: Number = Field(1.0, gt=0)
    observe_past_actions: bool = False
    params: dict[str, Value] = {}
    levers: dict[str, LeverSettings]
    policies: dict[str, dict[str, Schedule]] = {}
    priors: dict[str, Prior] = {}
    surveillance: Surveillance = Surveillance()
    provenance: dict[str, JsonValue] = {}

    def contents(self) -> dict[str, Any]:
        """Plain data that `load_scenario` reads back, whatever the bundled scenarios become."""
        return {"extends": None, **self.model_dump(mode="json", exclude_none=True)}


ScenarioSource = str | os.PathLike[str] | dict[str, Any]


def scenario_names(model: Model) -> list[str]:
    """The scenarios that come with `model`."""
    files = bundled("configs", "scenarios", model.name).glob("*.yaml")
    return sorted(model.scenarios or (file.stem for file in files))


def load_scenario(model: Model, source: ScenarioSource) -> Scenario:
    """The scenario with this bundled name, in this file, or with these contents."""
    origin = "The scenario" if isinstance(source, dict) else f"Scenario {source}"
    contents = _extended(model, source, origin, chain=())
    scenario = Scenario.parse({"env": model.name, **contents}, origin)
    try:
        _check_names(model, scenario)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return scenario


def scenario_yaml(contents: dict[str, Any]) -> str:
    """The text of a scenario file with these contents."""
    return yaml.safe_dump(
        {"format": FORMAT, **contents}, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _extended(
    model: Model, source: ScenarioSource, origin: str, chain: tuple[str, ...]
) -> dict[str, Any]:
    contents = dict(_read(model, source))
    contents = upgraded(contents, FORMAT, origin)
    if contents.get("env", model.name) != model.name:
        raise InputError(
            f"{origin} is for the environment {contents['env']!r}, not {model.name!r}. "
            f"Use it with that one."
        )
    base = contents.pop("extends", None if source == "default" else "default")
    if base is None:
        return contents
    if base not in scenario_names(model):
        raise InputError(f"{origin}: extends: {unknown('scenario', base, scenario_names(model))}")
    if base in chain:
        raise InputError(f"{origin} extends itself by way of {base!r}. Break the circle.")
    inherited = _extended(model, base, origin, (*chain, base))
    return _merged({k: v for k, v in inherited.items() if k != "description"}, contents)


def _read(model: Model, source: ScenarioSource) -> dict[str, Any]:
    if isinstance(source, dict):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A scenario is a bundled name or the path of a YAML file, not {source!r}."
        )
    names = scenario_names(model)
    if isinstance(source, str) and source in names:
        file = bundled("configs", "scenarios", model.name, f"{source}.yaml")
        return model.scenarios[source] if model.scenarios else read_yaml(file)
    if not os.path.exists(source):  # noqa: PTH110 (Path.exists raises on an overlong name)
        raise InputError(
            f"Unknown scenario {str(source)!r}: there is no such file, and {model.name} has no "
            f"scenario of that name.{suggest(source, names)} It has: {', '.join(names)}."
        )
    return read_yaml(Path(source))


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Sections merge entry by entry, and levers key by key. A null entry removes the inherited."""
    merged = {**base, **changes}
    for section in ("params", "levers", "policies", "priors", "surveillance"):
        old, new = base.get(section, {}), changes.get(section)
        if not isinstance(new, dict | None):
            continue
        entries = {**old, **(new or {})}
        if section == "levers":
            for name in old.keys() & (new or {}).keys():
                if isinstance(entries[name], dict):
                    entries[name] = {**old[name], **entries[name]}
        removable = section in ("policies", "priors")
        merged[section] = {k: v for k, v in entries.items() if v is not None or not removable}
    return merged


def _check_names(model: Model, scenario: Scenario) -> None:
    levers = [*scenario.levers, *(name for policy in scenario.policies.values() for name in policy)]
    drawable = [name for name, parameter in model.parameters.items() if not parameter.switch]
    for kind, names, known in (
        ("parameter", list(scenario.params), [*model.parameters, "population"]),
        ("parameter under priors", list(scenario.priors), drawable),
        ("lever", levers, list(model.levers)),
        ("reward", [scenario.reward], [*COMMON_REWARDS, *model.rewards]),
    ):
        for name in names:
            if name not in known:
                raise unknown(kind, name, known)
    for name in model.levers.keys() - scenario.levers.keys():
        raise InputError(f"levers: the lever {name} has no levels. Add them.")
    for name in scenario.policies.keys() & RESERVED_POLICIES:
        raise InputError(f"policies: {name!r} is the name of a built-in policy. Choose another.")
