"""Each algorithm's settings: the defaults in `configs/`, under a user's changes."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from epi_envs.engine.problem.schema import Count, Number, Schema
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, option, unknown
from epi_envs.files import bundled
from epi_envs.policies.trained.network import Activation
from epi_envs.text.yaml_files import read_yaml
from epi_envs.training.strata import division_of, is_regional

MAX_STEPS = 10**10
# A flat network serves so many levers, whether or not their strata bear their own costs.
_MOST_REGIONAL_FOR_DQN = 8
# By default, no action is held so long that an episode has fewer decisions than this.
_LEAST_DECISIONS = 20


def _widths(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    return [] if given.strip("[]() ") in ("", "none") else re.split("[,x]", given.strip("[]() "))


def _spelled_out(given: Any) -> Any:
    """2e6 is a usual way to write a number of steps."""
    return (
        float(given) if isinstance(given, str) and re.fullmatch(r"\d+\.?\d*e\d+", given) else given
    )


Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
Width = Annotated[Count, Field(ge=1, le=4096)]
Span = Annotated[Count, Field(ge=1, le=100_000)]


class Settings(Schema):
    """The settings of every algorithm. SB3's own arguments go by their names."""

    steps: Annotated[Count, BeforeValidator(_spelled_out)] = Field(ge=1, le=MAX_STEPS)
    num_envs: Count = Field(ge=1, le=65_536)
    action_repeat: Count = Field(ge=1, le=1000)
    memory: Annotated[list[Span], BeforeValidator(_widths), Field(max_length=20)]
    whitening: Number = Field(ge=0, le=100)
    net_arch: Annotated[list[Width], BeforeValidator(_widths), Field(min_length=1, max_length=10)]
    activation: Activation
    learning_rate: Number = Field(gt=0, le=1)

    def decisions(self, task: Task) -> int:
        """The learner's steps in one episode."""
        return -(-task.steps // self.action_repeat)

    def decides_by_lever(self, task: Task) -> bool:
        return not task.continuous and getattr(self, "by_lever", True)


class ApgSettings(Settings):
    action_repeat: Count = Field(ge=1, le=1)
    max_grad_norm: Positive
    imitation: Number = Field(ge=0, lt=1)
    noise: Number = Field(ge=0, le=10)
    random_transitions: bool
    rough: bool
    # These defaults are what runs did that were stored without the settings.
    optimiser: Literal["adam", "soap"] = "adam"
    loss_aversion: Number = Field(default=0, ge=0, le=100)
    shared: bool = False


class Sb3Settings(Settings):
    reward_unit: Positive
    batch_size: Count = Field(ge=2, le=1_000_000)
    gamma: Share


class _Structured(Sb3Settings):
    by_lever: bool
    informed_critic: bool


class PpoSettings(_Structured):
    n_epochs: Count = Field(ge=1, le=1000)
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Number = Field(ge=0)
    vf_coef: Positive
    max_grad_norm: Positive
    log_std_init: Number = Field(ge=-10, le=2)
    shared: bool = False
    cooperation: Share = 1


class OffPolicySettings(Sb3Settings):
    buffer_size: Count = Field(ge=1, le=10_000_000)
    learning_starts: Count = Field(ge=0)
    gradient_steps: Count = Field(ge=1, le=10_000)
    n_steps: Count = Field(ge=1, le=100)
    tau: Number = Field(gt=0, le=1)


class DqnSettings(OffPolicySettings, _Structured):
    target_update_interval: Count = Field(ge=1)
    exploration_fraction: Number = Field(gt=0, le=1)
    exploration_initial_eps: Share
    exploration_final_eps: Share
    max_grad_norm: Positive


SETTINGS: dict[str, type[Settings]] = {
    "ppo": PpoSettings,
    "dqn": DqnSettings,
    "sac": OffPolicySettings,
    "apg": ApgSettings,
}


class UnsuitedError(InputError):
    """The algorithm cannot take this kind of action."""


def defaults_file(algorithm: str) -> dict[str, Any]:
    return read_yaml(bundled("configs", "hyperparameters", f"{algorithm}.yaml"))


def _check_algorithm(algorithm: str, task: Task) -> None:
    if algorithm not in SETTINGS:
        raise unknown("algorithm", algorithm, SETTINGS)
    if algorithm == "dqn" and task.continuous:
        raise UnsuitedError(
            "DQN cannot take continuous actions. Use ppo, apg or sac, or the discrete form."
        )
    if algorithm == "dqn" and len(task.levers) > _MOST_REGIONAL_FOR_DQN and is_regional(task):
        raise UnsuitedError(
            f"DQN cannot learn the {len(task.levers)} levers of {task.model.name}, for which it "
            f"has no network that the strata share. Use ppo or apg."
        )
    if algorithm == "sac" and not task.continuous:
        raise UnsuitedError(
            f"SAC needs continuous actions. Add {option('continuous', True)}, or use ppo, dqn or "
            "apg."
        )
    if algorithm == "apg" and task.max_changes is not None:
        raise UnsuitedError("No gradient leads to fewer changes. With max_changes, use ppo or dqn.")
    if task.reward == "vector":
        raise InputError(
            f"{algorithm.upper()} needs one number as its reward, not a vector. Use "
            f"{option('reward', 'net-cost')}, and weigh health against money with "
            f"{option('params', {'wtp': ...})}."
        )


def settings_for(algorithm: str, task: Task, changes: Mapping[str, Any]) -> Settings:
    """The file's `default`, then its sections for the task's form and model, then `changes`."""
    _check_algorithm(algorithm, task)
    schema = SETTINGS[algorithm]
    for name in changes.keys() - schema.model_fields.keys():
        raise unknown(f"hyperparameter of {algorithm}", name, schema.model_fields)
    sections = defaults_file(algorithm)
    forms = [form for form in ("continuous", "uncertain") if getattr(task, form)]
    values: dict[str, Any] = {}
    # The robust form starts from all that the uncertain one has, the model's own section included.
    model = task.model.name
    regional = ["regional", *(f"regional-{form}" for form in forms)] * is_regional(task)
    names = ["default", model, *forms, *regional, *(f"{model}-{form}" for form in forms)]
    for name in names + ["robust", f"{model}-robust"] * task.robust:
        values |= sections.get(name, {})
    values["action_repeat"] = min(values["action_repeat"], max(1, task.steps // _LEAST_DECISIONS))
    if task.multi_discrete and "by_lever" in values:
        values["by_lever"] = True
    settings = schema.parse({**values, **changes}, f"The hyperparameters of {algorithm}")
    if task.multi_discrete and not settings.decides_by_lever(task):
        raise InputError(
            f"MultiDiscrete actions need by_lever=true, or add {option('multi_discrete', False)}."
        )
    if getattr(settings, "shared", False):
        division_of(task)
        if not (task.continuous or settings.decides_by_lever(task)):
            if "by_lever" in changes:
                raise InputError("A network that the strata share needs by_lever=true.")
            settings = settings.model_copy(update={"by_lever": True})
    return settings
