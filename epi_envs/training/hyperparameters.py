"""Each algorithm's settings: the defaults in `configs/`, under a user's changes."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from epi_envs.engine.problem.schema import Count, Number, Schema
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, unknown
from epi_envs.files import bundled
from epi_envs.policies.network import Activation
from epi_envs.text.yaml_files import read_yaml

MAX_STEPS = 10**10
# By default, no action is held so long that an episode has fewer decisions than this.
_LEAST_DECISIONS = 20


def _widths(given: Any) -> Any:
    return re.split("[,x]", given.strip("[]() ")) if isinstance(given, str) else given


def _spelled_out(given: Any) -> Any:
    """2e6 is a usual way to write a number of steps."""
    return (
        float(given) if isinstance(given, str) and re.fullmatch(r"\d+\.?\d*e\d+", given) else given
    )


Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
Width = Annotated[Count, Field(ge=1, le=4096)]


class Settings(Schema):
    """The settings of every algorithm. A subclass adds SB3's own arguments, by their names."""

    steps: Annotated[Count, BeforeValidator(_spelled_out)] = Field(ge=1, le=MAX_STEPS)
    num_envs: Count = Field(ge=1, le=65_536)
    action_repeat: Count = Field(ge=1, le=1000)
    net_arch: Annotated[list[Width], BeforeValidator(_widths), Field(min_length=1, max_length=10)]
    activation: Activation
    learning_rate: Number = Field(gt=0, le=1)
    reward_unit: Positive
    batch_size: Count = Field(ge=2, le=1_000_000)
    gamma: Share

    def decisions(self, task: Task) -> int:
        """The learner's steps in one episode."""
        return -(-task.steps // self.action_repeat)


class PpoSettings(Settings):
    n_epochs: Count = Field(ge=1, le=1000)
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Number = Field(ge=0)
    vf_coef: Positive
    max_grad_norm: Positive
    log_std_init: Number = Field(ge=-10, le=2)


class OffPolicySettings(Settings):
    buffer_size: Count = Field(ge=1, le=10_000_000)
    learning_starts: Count = Field(ge=0)
    gradient_steps: Count = Field(ge=1, le=10_000)
    n_steps: Count = Field(ge=1, le=100)
    tau: Number = Field(gt=0, le=1)


class DqnSettings(OffPolicySettings):
    target_update_interval: Count = Field(ge=1)
    exploration_fraction: Number = Field(gt=0, le=1)
    exploration_initial_eps: Share
    exploration_final_eps: Share
    max_grad_norm: Positive


SETTINGS: dict[str, type[Settings]] = {
    "ppo": PpoSettings,
    "dqn": DqnSettings,
    "sac": OffPolicySettings,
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
            "DQN cannot take continuous actions. Use ppo or sac, or the discrete form."
        )
    if algorithm == "sac" and not task.continuous:
        raise UnsuitedError("SAC needs continuous actions. Add --continuous, or use ppo or dqn.")
    if task.reward == "vector":
        raise InputError(
            f"{algorithm.upper()} needs one number as its reward, not a vector. Use --reward "
            f"net-cost, and weigh health against money with --param wtp=VALUE."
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
    for name in ("default", task.model.name, *forms, *(f"{task.model.name}-{f}" for f in forms)):
        values |= sections.get(name, {})
    values["action_repeat"] = min(values["action_repeat"], max(1, task.steps // _LEAST_DECISIONS))
    return schema.parse({**values, **changes}, f"The hyperparameters of {algorithm}")
