"""Parameter values: checked, overridden, rescaled to a population, and drawn from priors."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration import Model, Parameter
from epi_envs.engine.problem.scenario import Prior
from epi_envs.engine.problem.seeds import uniforms
from epi_envs.errors import InputError, unknown

# A number for the whole batch, or an array with one for each population.
Values = dict[str, Any]

MAX_MAGNITUDE = 1e15
_POPULATION = Parameter("population", 1, "people", "assumed", "starting humans", low=1)


def population(model: Model, values: Values) -> Any:
    """The number of humans at the start."""
    return sum(values[model.compartments[name].start] for name in model.names(species="human"))


def overridden(model: Model, values: Values, changes: Mapping[str, Any]) -> Values:
    """`values` with `changes`. A `population` among them first rescales all that scales."""
    if not isinstance(changes, Mapping):
        raise InputError(f"params must be a dict of names and numbers, not {changes!r}.")
    known = {**model.parameters, "population": _POPULATION}
    for name in changes:
        if name not in known:
            raise unknown(f"parameter of {model.name}", name, known)
    checked = {name: _checked(known[name], value) for name, value in changes.items()}
    result = dict(values)
    if "population" in checked:
        factor = checked.pop("population") / population(model, values)
        result |= {p.name: values[p.name] * factor for p in model.parameters.values() if p.scales}
    result |= checked
    if np.min(population(model, result)) < 1:
        raise InputError(f"{model.name} must start with at least one person. Raise a count.")
    return result


def _checked(parameter: Parameter, given: Any) -> Any:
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


def drawn(model: Model, values: Values, priors: Mapping[str, Prior], keys: np.ndarray) -> Values:
    """`values` with a draw from each prior for each of `keys`.

    Each parameter has its own stream. Starting counts are scaled back to the same number of humans.
    """
    result = dict(values)
    for name, prior in priors.items():
        chances = uniforms(keys, zlib.crc32(name.encode()))
        result[name] = quantile(model.parameters[name], values[name], prior, chances)
    factor = population(model, values) / population(model, result)
    for name in model.names(species="human"):
        start = model.compartments[name].start
        result[start] = result[start] * factor
    return result


def quantile(parameter: Parameter, centre: Any, prior: Prior, chances: np.ndarray) -> np.ndarray:
    """The quantiles of `prior` around `centre`, truncated to the parameter's range."""
    from scipy.special import ndtr, ndtri  # slow to import, and most environments draw nothing

    low, high, spread = parameter.low, parameter.high, prior.spread
    if spread == 0:
        return centre + 0 * chances
    if prior.distribution == "uniform":
        first, last = np.maximum(centre - spread, low), np.minimum(centre + spread, high)
        return first + chances * (last - first)
    if prior.distribution == "normal":
        first, last = ndtr((low - centre) / spread), ndtr((high - centre) / spread)
        return np.clip(centre + spread * ndtri(first + chances * (last - first)), low, high)
    divisor = np.where(centre == 0, 1, centre)
    ratios = np.sort([np.maximum(end / divisor, 1e-300) for end in (low, high)], axis=0)
    first, last = ndtr(np.log(ratios) / spread)
    return np.clip(centre * np.exp(spread * ndtri(first + chances * (last - first))), low, high)
