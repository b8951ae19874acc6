"""Parameter values: checked, overridden, rescaled to a population, and drawn from priors."""

import zlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration import Model, Parameter
from epi_envs.engine.problem.joint_draws import drawn_rows
from epi_envs.engine.problem.sections import DrawnColumn, Prior
from epi_envs.engine.problem.seeds import uniforms
from epi_envs.engine.symbolic.expr import NUMPY, Operations, evaluate, symbols_in
from epi_envs.engine.symbolic.expr.strata import LEFT_OUT, entries
from epi_envs.errors import InputError, unknown

# A number for the whole batch, or an array with one for each population.
Values = dict[str, Any]

MAX_MAGNITUDE = 1e15
_POPULATION = Parameter("population", 1, "people", "assumed", "starting humans", low=1)


def population(model: Model, values: Values) -> Any:
    """The number of humans at the start."""
    return sum(values[model.compartments[name].start] for name in model.names(species="human"))


def expanded(model: Model, params: Mapping[str, Any]) -> dict[str, Any]:
    """`params` with each name that was declared over strata replaced by those of its strata.

    Such a name takes one value, lists, or a dict of some labels. A stratum's own name wins.
    """
    if not isinstance(params, Mapping):
        raise InputError(f"params must be a dict of names and numbers, not {params!r}.")
    spread: dict[str, Any] = {}
    for name in (name for name in params if name in model.groups):
        if (
            first := model.groups[name].flat[0]
        ) not in model.parameters and first not in model.derived:
            raise unknown(f"parameter of {model.name}", name, model.parameters)
        given = entries(params[name], model.group_dimensions[name], name, partly=True)
        pairs = zip(model.groups[name].flat, given, strict=True)
        spread |= {each: value for each, value in pairs if value is not LEFT_OUT}
    return spread | {name: value for name, value in params.items() if name not in model.groups}


def with_derived(model: Model, values: Values, operations: Operations = NUMPY) -> Values:
    """`values`, with the starts that are derived from other parameters worked out again."""
    if not model.formulas:
        return values
    formulas = list(model.formulas.values())
    given = {x: values[x.value] for x in symbols_in(*formulas)}
    with np.errstate(all="ignore"):
        return values | dict(
            zip(model.formulas, evaluate(formulas, given, operations), strict=True)
        )


def derived_error(model: Model, name: str) -> InputError:
    return InputError(f"{name} is derived from {_origins(model, name)}. Change that instead.")


def _origins(model: Model, name: str) -> str:
    formula = (model.derived.get(name) or model.parameters[name]).formula
    return ", ".join(sorted(x.value for x in symbols_in(formula))) if formula is not None else ""


def _completed(model: Model, values: Values) -> Values:
    """`with_derived`, if all that is derived stays within its range."""
    result = dict(with_derived(model, values))
    formulas = {name: p.formula for name, p in model.derived.items() if p.formula is not None}
    given = {x: result[x.value] for x in symbols_in(*formulas.values())}
    with np.errstate(all="ignore"):
        found = dict(zip(formulas, evaluate(list(formulas.values()), given), strict=True))
    for name, value in (found | {name: result[name] for name in model.formulas}).items():
        try:
            valid = checked(model.derived.get(name) or model.parameters[name], value)
        except InputError as error:
            raise InputError(f"{error} It is derived from {_origins(model, name)}.") from None
        if name in result:
            result[name] = valid
    return result


def overridden(model: Model, values: Values, changes: Mapping[str, Any]) -> Values:
    """`values` with `changes`. A `population` among them first rescales all that scales."""
    changes = expanded(model, changes)
    known = {**model.parameters, "population": _POPULATION}
    for name in (name for name in changes if name not in known):
        if name in model.derived:
            raise derived_error(model, name)
        raise unknown(f"parameter of {model.name}", name, known)
    given = {name: checked(known[name], value) for name, value in changes.items()}
    result = dict(values)
    if "population" in given:
        size = given.pop("population")
        factor = size / population(model, values)
        result |= {p.name: values[p.name] * factor for p in model.parameters.values() if p.scales}
        if model.formulas and not np.allclose(population(model, with_derived(model, result)), size):
            raise InputError(
                f"The starts of {model.name} are derived from parameters that do not follow "
                f"`population`. Declare those that count people with scales=True."
            )
    result |= given
    if model.formulas or model.derived:
        result = _completed(model, result)
    # A derived value may be handed back as it was read, along with those that it follows from.
    for name in (name for name in given if name in model.formulas):
        if not any(
            np.allclose(given[name], its.get(name, -1), 1e-9, 0) for its in (result, values)
        ):
            raise derived_error(model, name)
    if np.min(population(model, result)) < 1 - 1e-9:  # shares may add up to just under 1
        raise InputError(f"{model.name} must start with at least one person. Raise a count.")
    return result


def checked(parameter: Parameter, given: object) -> float | np.ndarray:
    name = parameter.name
    try:
        value = np.array(given)
    except ValueError:
        value = np.array(None)
    if value.dtype.kind not in ("biuf" if parameter.switch else "iuf") or value.ndim > 1:
        raise InputError(f"Parameter {name} must be a number, but is {given!r}.")
    value = value.astype(float)
    if parameter.switch and (value.ndim or value not in (0, 1)):
        raise InputError(f"Parameter {name} is a switch and must be 0 or 1, but is {given!r}.")
    low, high = max(parameter.low, -MAX_MAGNITUDE), min(parameter.high, MAX_MAGNITUDE)
    allowed = (value >= low) & (value <= high) & ((value > 0) | (not parameter.positive))
    if not allowed.all():
        lowest = "above 0 and up" if parameter.positive else f"from {low:g}"
        raise InputError(
            f"Parameter {name} ({parameter.description}) must be a finite number {lowest} to "
            f"{high:g}, but is {value[~allowed].flat[0]:g}."
        )
    return value if value.ndim else float(value)


def drawn(
    model: Model,
    values: Values,
    priors: Mapping[str, Prior],
    keys: np.ndarray,
    widening: Any = 1,
    draws: Mapping[str, DrawnColumn] | None = None,
) -> Values:
    """`values` with a draw from each prior, with `widening` times its spread, for each of `keys`.

    Each parameter has its own stream, and the row of the joint `draws` has another.
    """
    result = dict(values)
    if draws:
        chances = uniforms(keys, zlib.crc32(b"@row"))
        result |= drawn_rows(model, values, draws, chances, widening=widening)
    for name, prior in priors.items():
        chances = uniforms(keys, zlib.crc32(name.encode()))
        result[name] = quantile(
            model.parameters[name], values[name], prior, chances, widening=widening
        )
    result = same_population(model, values, result)
    return _completed(model, result) if model.formulas or model.derived else result


def same_population(model: Model, before: Values, after: Values) -> Values:
    """`after`, with as many humans at the start as `before`, unless the starts are derived."""
    starts = [model.compartments[name].start for name in model.names(species="human")]
    if not model.formulas.keys().isdisjoint(starts):
        return after
    factor = population(model, before) / population(model, after)
    return after | {start: after[start] * factor for start in starts}


def quantile(
    parameter: Parameter,
    centre: Any,
    prior: Prior,
    chances: Any,
    xp: ModuleType = np,
    special: ModuleType | None = None,
    widening: Any = 1,
) -> Any:
    """The quantiles of `prior` around `centre`, truncated to the parameter's range.

    `xp` and `special` stand in for NumPy and `scipy.special`.
    """
    if special is None:
        import scipy.special  # slow to import, and most environments draw nothing

        special = scipy.special

    if prior.spread == 0:
        return centre + 0 * chances
    low, high, spread = parameter.low, parameter.high, prior.spread * xp.maximum(widening, 1e-12)
    if prior.distribution == "uniform":
        first, last = xp.maximum(centre - spread, low), xp.minimum(centre + spread, high)
        return first + chances * (last - first)
    # An infinite end would give the same draws, but no derivative.
    ends = [min(max(end, -MAX_MAGNITUDE), MAX_MAGNITUDE) for end in (low, high)]
    if prior.distribution == "normal":
        first, last = (special.ndtr((end - centre) / spread) for end in ends)
        return xp.clip(centre + spread * special.ndtri(first + chances * (last - first)), low, high)
    divisor = xp.where(centre == 0, 1, centre)
    a, b = (special.ndtr(xp.log(xp.maximum(end / divisor, 1e-30)) / spread) for end in ends)
    first, last = xp.minimum(a, b), xp.maximum(a, b)
    deviates = special.ndtri(first + chances * (last - first))
    return xp.clip(centre * xp.exp(spread * deviates), low, high)
