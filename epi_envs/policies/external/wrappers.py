"""The wrappers that a policy was trained behind, and the signs that some are missing."""

import sys
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium as gym
import numpy as np

from epi_envs.errors import InputError
from epi_envs.policies.external.actor import Acting

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

# SB3 is looked up and never imported: whoever has one of its objects has loaded it.
SB3 = "stable_baselines3.common.vec_env"
Wrapper = Callable[[Any], Any]
Wrappers: TypeAlias = "Wrapper | VecEnv | Sequence[Wrappers] | None"
_HOW = "Pass wrappers=, a function that wraps an environment as it was in training."


def is_sb3(env: object, kind: str = "VecEnv") -> bool:
    return SB3 in sys.modules and isinstance(env, getattr(sys.modules[SB3], kind))


def listed(wrappers: Wrappers) -> list[Wrapper]:
    """What a user gave as `wrappers`, as functions, the innermost first."""
    if isinstance(wrappers, list | tuple):
        return [wrapper for given in wrappers for wrapper in listed(given)]
    if is_sb3(wrappers):
        return [again for layer in _layers(wrappers) if (again := _rebuilt(layer))][::-1]
    if not callable(wrappers):
        raise InputError(
            f"wrappers takes functions from an environment to a wrapped one, such as `lambda env: "
            f"FrameStackObservation(env, 4)`, or a wrapped VecEnv, not a {type(wrappers).__name__}."
        )
    return [wrappers]


def training_wrappers(name: str, model: Acting) -> list[Wrapper]:
    """Those of the `VecEnv` that an SB3 model still holds."""
    env = getattr(model, "env", None)
    try:
        return listed(env) if is_sb3(env) else []
    except InputError as error:
        raise InputError(f"The policy {name!r} holds its training environment. {error}") from None


def freeze(name: str, env: Any) -> None:
    """Stop normalisers from learning, or one episode's result would depend on the others."""
    for layer in _layers(env):
        if is_sb3(layer, "VecNormalize"):
            layer.training = False
        elif "obs_rms" in vars(layer):
            layer.update_running_mean = False
        statistics: Any = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
        if np.all(getattr(statistics, "mean", 1) == 0) and np.all(statistics.var == 1):
            raise InputError(
                f"The {type(layer).__name__} of {name!r} has no statistics. Give it those of "
                f"training, as `lambda env: VecNormalize.load(path, env)` does, or set its obs_rms."
            )


def check_spaces(name: str, model: Acting, observations: gym.Space, actions: gym.Space) -> None:
    """Raise if the model has spaces, and they are not these."""
    seen, taken = (getattr(model, f"{x}_space", None) for x in ("observation", "action"))
    if isinstance(seen, gym.Space) and seen.shape != observations.shape:
        misfit = f"observations of shape {seen.shape}, but would get {observations.shape}"
    elif isinstance(taken, gym.Space) and taken != actions:
        misfit = f"the actions {taken}, but here they are {actions}"
    else:
        return
    raise InputError(
        f"The policy {name!r} was trained on {misfit}. Is this its environment? If so: {_HOW}"
    )


def doubts(model: Acting, env: Any, observations: gym.Space, wrapped: bool) -> Iterator[str]:
    """Signs that `env` shows the model other values than it was trained on."""
    trained, normalised = _training_layers(model), was_normalised(model)
    here = {type(layer) for layer in _layers(env)}
    changing = [x for x in trained if isinstance(x, gym.ObservationWrapper | gym.ActionWrapper)]
    space = getattr(model, "observation_space", None)
    if normalised and not any(is_sb3(layer, "VecNormalize") for layer in _layers(env)):
        yield f"was trained behind VecNormalize, and is played without it. {_HOW}"
    elif missing := [type(x).__name__ for x in changing if type(x) not in here]:
        yield f"was trained behind {', '.join(missing)}, and is played without. {_HOW}"
    elif not wrapped and isinstance(space, gym.Space) and space != observations:
        yield f"was trained on observations with other bounds. Were they wrapped? {_HOW}"


def normaliser(model: Acting) -> Callable[[np.ndarray], np.ndarray] | None:
    """What the `VecNormalize` that an SB3 model still holds does to an observation."""
    found = (x for x in _training_layers(model) if is_sb3(x, "VecNormalize") and x.norm_obs)
    return next((layer.normalize_obs for layer in found), None)


def was_normalised(model: Acting) -> bool:
    if _training_layers(model):
        return normaliser(model) is not None
    # A saved on-policy model keeps only this trace of its VecNormalize.
    raw, seen = (getattr(model, n, None) for n in ("_last_original_obs", "_last_obs"))
    traced = hasattr(model, "rollout_buffer") and raw is not None
    return traced and not np.array_equal(raw, seen)  # type: ignore[arg-type]


def _training_layers(model: Acting) -> list[Any]:
    return list(_layers(own)) if is_sb3(own := getattr(model, "env", None)) else []


def _layers(env: Any) -> Iterator[Any]:
    """`env` and all that it wraps, the outermost first."""
    yield env
    parts = vars(env)
    for inner in parts.get("envs") or [parts[key] for key in ("venv", "env") if key in parts]:
        if inner is not None:
            yield from _layers(inner)


def _rebuilt(layer: Any) -> Wrapper | None:
    """A function that wraps another `VecEnv` as `layer` does, and leaves `layer` as it is."""
    if is_sb3(layer, "VecNormalize"):
        return partial(_normalised, layer)
    if type(layer) is sys.modules[SB3].VecFrameStack:
        stack, order = layer.stacked_obs, layer.stacked_obs.channels_first
        order = "first" if order else "last"
        return partial(sys.modules[SB3].VecFrameStack, n_stack=stack.n_stack, channels_order=order)
    watchers = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")
    if is_sb3(layer, "VecEnvWrapper") and type(layer).__name__ not in watchers:
        raise InputError(f"Its {type(layer).__name__} cannot be copied. {_HOW}")
    return None


def _normalised(trained: Any, env: Any) -> Any:
    if not is_sb3(env):
        raise TypeError("VecNormalize takes a VecEnv")
    # deepcopy fails on one that was unpickled and has no environment yet.
    copy = object.__new__(type(trained))
    own = {k: v for k, v in vars(trained).items() if k not in ("venv", "class_attributes")}
    vars(copy).update(deepcopy(own), venv=None)
    copy.set_venv(env)
    return copy
