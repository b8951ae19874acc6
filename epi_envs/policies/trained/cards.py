"""What `run.json` and `card.json` hold, and how their older formats open."""

from typing import Any, Self

from pydantic import Field, JsonValue, SerializerFunctionWrapHandler, model_serializer

from epi_envs.engine.problem.schema import Schema, upgraded
from epi_envs.engine.problem.task import Task
from epi_envs.envs.memory import Recall
from epi_envs.envs.registry import ENTRIES
from epi_envs.errors import InputError, option
from epi_envs.policies.trained.network import Activation, Algorithm
from epi_envs.policies.trained.sharing import Sharing
from epi_envs.policies.trained.signature import same, signature

FORMAT = 2


def _from_format_1(contents: dict[str, Any]) -> dict[str, Any]:
    """Its learners had no memory, standardised each entry alone, and chose among combinations."""
    given = contents.get("hyperparameters")
    if not isinstance(given, dict):
        return contents
    added: dict[str, Any] = {"memory": [], "whitening": 0.0}
    if contents.get("algorithm") != "sac":
        added |= {"by_lever": False, "informed_critic": False}
    return contents | {"hyperparameters": added | given}


class Recipe(Schema):
    """All that it takes to train an agent again. `equations` is their `signature`."""

    format: int = FORMAT
    env: str
    keywords: dict[str, JsonValue]
    algorithm: Algorithm
    hyperparameters: dict[str, JsonValue]
    seed: int = Field(ge=0)
    steps: int = Field(ge=1)
    init: str | None = None
    command: str
    versions: dict[str, str]
    equations: list[float] | None = None

    @classmethod
    def read(cls, contents: Any, origin: str) -> Self:
        return cls.parse(upgraded(contents, FORMAT, origin, {1: _from_format_1}), origin)

    def task(self) -> Task:
        """The task as it was trained on, whatever has become of its scenario file."""
        # A stored file never causes an import, so a user's own model has to be named again.
        if self.env not in ENTRIES:
            raise InputError(
                f"This was trained on {self.env!r}, which is not registered. Import the module "
                f"that registers it, or pass {option('env', 'MODULE:ID')}."
            )
        keywords: dict[str, Any] = self.keywords
        return ENTRIES[self.env].task(**keywords)

    def had_other_equations(self, task: Task) -> bool:
        """Whether the model of `task` has changed since. Without a record, nobody can tell."""
        if self.equations is None:
            return False
        keywords: dict[str, Any] = self.keywords
        try:
            return not same(self.equations, signature(Task.create(task.model, **keywords)))
        except InputError:
            return True

    def differs_from(self, wanted: "Recipe") -> str | None:
        """The first setting in which this stored recipe is not what is `wanted` now."""
        names = ["env", "algorithm", "seed", "init"]
        # The same command asks for the same run, though the defaults may have changed since.
        if self.command != wanted.command:
            names += ["hyperparameters", "steps"]
        found = next((n for n in names if getattr(self, n) != getattr(wanted, n)), None)
        if found or self.task().keywords() != wanted.keywords:
            return found or "keywords"
        return "equations" if self.had_other_equations(wanted.task()) else None


class Measured(Schema):
    """Means over the validation episodes. `baselines` holds their objectives on the same ones."""

    episodes: int
    objective: float
    net_cost: float
    score: float | None
    gain: float | None
    baselines: dict[str, float]


class Card(Recipe):
    """`choices` are given where the network decides each lever on its own."""

    model: str
    observation_names: list[str]
    continuous: bool
    activation: Activation
    choices: list[list[float]] | None = None
    memory: Recall | None = None
    sharing: Sharing | None = None
    started_from: str | None = None
    chosen_at_step: int
    measured: Measured

    @model_serializer(mode="wrap")
    def _without_unused_sharing(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An earlier release, which would refuse the key, can then play any other agent."""
        return {name: x for name, x in plain(self).items() if name != "sharing" or x}
