"""Worlds: how the truth differs from the scenario that a policy believes (model misspecification).

A world is data. Its keys become further parameters, such as `world.lateness`, so they may differ
across a batch, and a planner can vary them. Drawing one for each episode is domain randomisation.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration import TIME, Model, Parameter
from epi_envs.engine.problem.parameters import Values, checked
from epi_envs.engine.symbolic.expr import Expr, symbol, where
from epi_envs.errors import InputError, unknown

# Each key's number, or a list with one for each environment. `effect` may be a dict by lever.
World = Mapping[str, Any]

PREFIX = "world."
MAX_LATENESS, MAX_DRAWN_LATENESS = 14, 2


def _key(name: str, default: float, unit: str, about: str, **limits: Any) -> Parameter:
    return Parameter(PREFIX + name, default, unit, "assumed", about, **limits)


KEYS = {
    key.name.removeprefix(PREFIX): key
    for key in (
        _key("reporting", 1, "1", "factor on the share that is reported", high=1000),
        _key("lateness", 0, "step", "further steps before a report arrives", high=MAX_LATENESS),
        _key("missing", 0, "1", "chance that a report never arrives", high=1),
        _key("effect", 1, "1", "factor on what a lever does", high=10),
        _key("fatigue", 0, "share", "share of that effect lost by the horizon", high=1),
        _key("drift", 0, "1", "change in transmission by the horizon", low=-1, high=100),
        _key("jump", 0, "1", "sudden change in transmission", low=-1, high=100),
        _key("jump_at", 0.5, "share", "share of the horizon before the jump", high=1),
        _key("spread", 1, "1", "factor on the priors' spreads", high=100),
    )
}
REPORTING, LATENESS, MISSING, SPREAD = (
    symbol(KEYS[key].name) for key in ("reporting", "lateness", "missing", "spread")
)
# The keyword of `gym.make` without which each of these keys would change nothing.
NEEDS = dict.fromkeys(("reporting", "lateness", "missing"), "surveillance") | {
    "spread": "randomize"
}

# The robust form's draws, all assumed. This share of episodes has no fault, and in the others each
# fault is on with this chance. Its size is then uniform between these ends, or log-uniform.
FAULTLESS, CHANCE_OF_FAULT = 0.2, 0.25
FAULT_SIZES = {
    "reporting": (0.4, 2.5),
    "lateness": (1, MAX_DRAWN_LATENESS),
    "missing": (0, 0.1),
    # Past 1, a lever could take a declared rate below 0.
    "effect": (0.5, 1),
    "fatigue": (0, 0.6),
    "drift": (-0.3, 0.5),
    "jump": (-0.3, 0.5),
    "spread": (1, 2.5),
}
JUMP_DATES = (0.2, 0.8)
# How many uniform numbers `drawn` asks for.
DRAWS = 2 * len(FAULT_SIZES) + 2


def parameters(model: Model) -> dict[str, Parameter]:
    """The parameters of a world, with an `effect` for each lever."""
    effects = [replace(KEYS["effect"], name=_effect(lever)) for lever in model.levers]
    return {p.name: p for p in (*KEYS.values(), *effects) if p is not KEYS["effect"]}


def faultless(model: Model) -> Values:
    return {name: float(parameter.value) for name, parameter in parameters(model).items()}


def as_values(model: Model, world: World) -> Values:
    """The parameters that a user's `world` stands for. A key that it lacks has its default."""
    if not isinstance(world, Mapping):
        raise InputError(f"world must be a dict such as {{'lateness': 1}}, not {world!r}.")
    for key in (key for key in world if key not in KEYS):
        raise unknown("key of a world", key, KEYS)
    given = {PREFIX + key: value for key, value in world.items() if key != "effect"}
    effects = world.get("effect", {})
    if not isinstance(effects, Mapping):
        effects = dict.fromkeys(model.levers, effects)
    groups = list(dict.fromkeys(lever.group or name for name, lever in model.levers.items()))
    for name in (name for name in effects if name not in (*model.levers, *groups)):
        raise unknown("lever under effect", name, groups)
    for name, lever in model.levers.items():
        given[_effect(name)] = effects.get(name, effects.get(lever.group, 1))
    return overridden(model, faultless(model), given)


def as_world(values: Values) -> dict[str, Any]:
    """The world among `values`, as a user would write it."""
    world: dict[str, Any] = {}
    for name, value in split(values)[1].items():
        key, _, lever = name.removeprefix(PREFIX).partition(".")
        world[key] = world.get(key, {}) | {lever: value} if lever else value
    return world


def split(values: Mapping[str, Any]) -> tuple[Values, Values]:
    """The model's own parameters, and the world's."""
    world = {name: value for name, value in values.items() if str(name).startswith(PREFIX)}
    return {name: value for name, value in values.items() if name not in world}, world


def overridden(model: Model, values: Values, changes: Mapping[str, Any]) -> Values:
    known, result = parameters(model), dict(values)
    for name, given in changes.items():
        if name not in known:
            raise unknown("parameter of a world", name, known)
        result[name] = checked(known[name], given)
        if name == LATENESS.value and np.any(result[name] % 1):
            raise InputError(f"A world's lateness is a whole number of steps, not {given!r}.")
    return result


def drawn(model: Model, uniform: Callable[[int], Any], xp: ModuleType = np) -> Values:
    """A world of the robust form, from the uniform numbers up to `DRAWS`."""
    world, faulty = {}, uniform(0) >= FAULTLESS
    for i, (key, (low, high)) in enumerate(FAULT_SIZES.items(), start=1):
        on, reach = faulty & (uniform(2 * i) < CHANCE_OF_FAULT), uniform(2 * i + 1)
        if key == "reporting":
            size = low * xp.exp(reach * math.log(high / low))
        elif key == "lateness":
            size = xp.floor(low + reach * (high + 1 - low))
        else:
            size = low + reach * (high - low)
        world[key] = xp.where(on, size, float(KEYS[key].value))
    world["jump_at"] = JUMP_DATES[0] + uniform(1) * (JUMP_DATES[1] - JUMP_DATES[0])
    effects = dict.fromkeys(map(_effect, model.levers), world.pop("effect"))
    return {PREFIX + key: value for key, value in world.items()} | effects


def effective_levels(model: Model, horizon: float) -> dict[Expr, Expr]:
    """Each lever's level as the flows see it."""
    lasting = 1 - symbol(PREFIX + "fatigue") / horizon * TIME
    return {
        symbol(name): lever.low + symbol(_effect(name)) * (symbol(name) - lever.low) * lasting
        for name, lever in model.levers.items()
    }


def transmission(horizon: float) -> Expr:
    """The factor on each flow that infects susceptible humans."""
    drift, jump, jump_at = (symbol(PREFIX + key) for key in ("drift", "jump", "jump_at"))
    # The integrator stops at a date, which would change the random draws of a world with no jump.
    date = where(abs(jump) > 0, jump_at * horizon, 0)
    return (1 + drift / horizon * TIME) * where(date <= TIME, 1 + jump, 1)


def _effect(lever: str) -> str:
    return f"{PREFIX}effect.{lever}"
