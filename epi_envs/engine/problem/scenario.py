"""Scenarios: the values, horizon, lever levels, priors and named policies of one problem."""

import datetime
import os
from pathlib import Path
from typing import Any

import yaml
from pydantic import Field, JsonValue

from epi_envs.engine.problem.declaration import COMMON_REWARDS, Model
from epi_envs.engine.problem.joint_draws import check_draws
from epi_envs.engine.problem.parameters import derived_error
from epi_envs.engine.problem.schema import Count, Number, Schema, upgraded
from epi_envs.engine.problem.sections import (
    MAX_STEPS,
    DrawnColumn,
    LeverSettings,
    PastReports,
    Prior,
    Priority,
    RangeSettings,
    ReportSettings,
    Row,
    Schedule,
    SeriesValues,
    Surveillance,
    Value,
)
from epi_envs.engine.problem.shorthand import spelled_out
from epi_envs.engine.problem.under_way import resumed
from epi_envs.engine.symbolic.expr import symbols_in
from epi_envs.errors import InputError, suggest, unknown
from epi_envs.files import bundled
from epi_envs.text.yaml_files import read_yaml

FORMAT = 1
MAX_SUBSTEPS = 20_000
# Each step copies them all, so an episode's time grows with the square of their number.
MAX_PAST_ACTIONS = 10_000
# The names that `evaluate` gives to the policies that it finds itself.
RESERVED_POLICIES = (
    "none", "best-fixed", "threshold", "optimal", "plan", "mpc", "clairvoyant", "ppo", "dqn", "sac",
)  # fmt: skip
# A stored scenario has these only if it uses them, so that earlier releases can still read it.
_OPTIONAL = ("series", "reports", "ranges", "priorities", "rules")
_LATER = ("draws", "start_time")
_REMOVABLE = ("policies", "priors", *_OPTIONAL)


class Scenario(Schema):
    """A scenario with all that it extends filled in."""

    format: Count = FORMAT
    env: str
    description: str = ""
    steps: Count = Field(ge=1, le=MAX_STEPS)
    step_length: Number = Field(gt=0)
    # The first day of an episode, and what the model's own clock reads then.
    start_date: datetime.date | None = None
    start_time: Number = 0.0
    substeps: Count = Field(4, ge=1, le=MAX_SUBSTEPS)
    reward: str = "net-cost"
    reward_scale: Number = Field(1.0, gt=0)
    observe_past_actions: bool = False
    params: dict[str, Value] = {}
    levers: dict[str, LeverSettings]
    policies: dict[str, dict[str, Schedule]] = {}
    priors: dict[str, Prior] = {}
    # A file gives it among the `priors`, as `reporting`.
    reporting_prior: Prior | None = None
    surveillance: Surveillance = Surveillance()
    series: dict[str, SeriesValues] = {}
    reports: dict[str, ReportSettings] = {}
    ranges: dict[str, RangeSettings] = {}
    priorities: dict[str, Priority] = {}
    rules: dict[str, tuple[Row, ...]] = {}
    draws: dict[str, DrawnColumn] = {}
    # Unless None, episodes take up an epidemic under way, with these reports behind them.
    under_way: dict[str, PastReports] | None = None
    provenance: dict[str, JsonValue] = {}

    @property
    def warnings(self) -> list[str]:
        """Those of the fit that made it."""
        found = self.provenance.get("warnings") or []
        return [str(each) for each in (found if isinstance(found, list) else [found])]

    def model_for(self, model: Model) -> Model:
        """`model` as this scenario needs it."""
        return model.resumes or model if self.under_way is None else resumed(model)

    def contents(self) -> dict[str, Any]:
        """Plain data that `load_scenario` reads back, whatever the bundled scenarios become."""
        unused = {section for section in (*_OPTIONAL, *_LATER) if not getattr(self, section)}
        return {"extends": None, **self.model_dump(mode="json", exclude_none=True, exclude=unused)}


ScenarioSource = str | os.PathLike[str] | dict[str, Any]


def scenario_names(model: Model) -> list[str]:
    """The scenarios that come with `model`."""
    files = bundled("configs", "scenarios", model.name).glob("*.yaml")
    return sorted(model.scenarios or (file.stem for file in files))


def load_scenario(model: Model, source: ScenarioSource) -> Scenario:
    """The scenario with this bundled name, in this file, or with these contents."""
    origin = "The scenario" if isinstance(source, dict) else f"Scenario {source}"
    contents = _extended(model.resumes or model, source, origin, chain=())
    scenario = Scenario.parse({"env": model.name, **contents}, origin)
    try:
        _check_names(scenario.model_for(model), scenario)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    priors = {name: prior for name, prior in scenario.priors.items() if name not in scenario.draws}
    return scenario.model_copy(update={"priors": priors})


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
    try:
        folder = Path(source).parent if isinstance(source, str | os.PathLike) else Path()
        own = model if contents.get("under_way") is None else resumed(model)
        contents = spelled_out(own, contents, folder)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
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
    """Sections merge by entry, and levers and reports by key. A null removes what is inherited."""
    merged = {**base, **changes}
    for section in ("params", "levers", "surveillance", *_REMOVABLE):
        old, new = base.get(section, {}), changes.get(section)
        if not isinstance(new, dict | None):
            continue
        entries = {**old, **(new or {})}
        if section in ("levers", "reports"):
            for name in old.keys() & (new or {}).keys():
                if isinstance(entries[name], dict):
                    entries[name] = {**old[name], **entries[name]}
        removable = section in _REMOVABLE
        merged[section] = {k: v for k, v in entries.items() if v is not None or not removable}
    return merged


def _check_names(model: Model, scenario: Scenario) -> None:
    levers = [*scenario.levers, *(name for policy in scenario.policies.values() for name in policy)]
    levers += [name for rows in scenario.rules.values() for row in rows for name in row.set]
    drawable = [name for name, parameter in model.parameters.items() if not parameter.switch]
    for name in (*scenario.priors, *scenario.ranges, *scenario.draws):
        if name in model.derived or name in model.formulas:
            raise derived_error(model, name)
    for kind, names, known in (
        ("parameter", list(scenario.params), [*model.parameters, *model.derived, "population"]),
        ("parameter under priors", list(scenario.priors), drawable),
        ("parameter under draws", list(scenario.draws), drawable),
        ("parameter under ranges", list(scenario.ranges), drawable),
        ("series or parameter", list(scenario.series), [*model.time_series, *model.parameters]),
        ("report", list(scenario.reports), [*model.reports, *model.measures]),
        (
            "series under under_way",
            list(scenario.under_way or ()),
            [*model.reports] or ["reported"],
        ),
        ("lever", levers, list(model.levers)),
        ("reward", [scenario.reward], [*COMMON_REWARDS, *model.rewards]),
    ):
        allowed = set(known)
        for name in (name for name in names if name not in allowed):
            raise unknown(kind, name, known)
    for name in model.levers.keys() - scenario.levers.keys():
        raise InputError(f"levers: the lever {name} has no levels. Add them.")
    _check_courses(model, scenario)
    if scenario.observe_past_actions and scenario.steps * len(model.levers) > MAX_PAST_ACTIONS:
        raise InputError(
            f"observe_past_actions would add {scenario.steps * len(model.levers):,} entries to the "
            f"observation, one for each step and lever, and the limit is {MAX_PAST_ACTIONS:,}. "
            f"Turn it off, or use fewer steps."
        )
    check_draws(model, scenario.draws)
    _check_policies(model, scenario)


def _check_courses(model: Model, scenario: Scenario) -> None:
    """Some parameters are read only once, or turn a whole step's totals into one number."""
    timing = [x for pulse in model.pulses for x in (*pulse.at, pulse.every) if x is not None]
    once = {x.value for x in symbols_in(*timing, model.wtp, model.discount)}
    once |= {compartment.start for compartment in model.compartments.values()}
    for name in scenario.series.keys() & model.parameters.keys():
        if name in once or model.parameters[name].switch:
            raise InputError(
                f"series: {name} cannot change over time, as it is a switch, a starting count, the "
                f"time of a pulse, wtp or the discount rate. Give its one value under params."
            )


def _check_policies(model: Model, scenario: Scenario) -> None:
    taken = dict.fromkeys(RESERVED_POLICIES, "a built-in policy")
    for section in ("policies", "priorities", "rules"):
        for name in getattr(scenario, section):
            if name in taken:
                raise InputError(
                    f"{section}: {name!r} is the name of {taken[name]}. Choose another."
                )
            taken[name] = f"one of the {section}"
        # These came later, and a stored scenario may have given them to its own `policies`.
        taken = dict.fromkeys(("apg", "staged", "rule"), "a built-in policy") | taken
    supplies = [set(supply.levers) for supply in model.supplies.values()]
    for name, tiers in scenario.priorities.items():
        levers = [lever for tier in tiers for lever in tier]
        for lever in set(levers) - model.levers.keys():
            raise unknown(f"lever in the priority {name}", lever, model.levers)
        if len(set(levers)) < len(levers) or not any(set(levers) <= its for its in supplies):
            raise InputError(f"priorities: {name} must list levers of one supply, each only once.")
