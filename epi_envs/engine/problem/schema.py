"""Strict pydantic models whose failures read as one plain message."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict

from epi_envs.errors import InputError, suggest


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, contents: Any, origin: str) -> Self:
        """Validate `contents`. `origin` names the file or the like in the message."""
        try:
            return cls.model_validate(contents)
        except pydantic.ValidationError as error:
            problems = error.errors()
            # A misspelt key also leaves the right one missing, and is the one to report.
            first = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
            place = ".".join(str(part) for part in first["loc"])
            if first["type"] == "extra_forbidden":
                reason = f"no such key.{suggest(first['loc'][-1], _keys(Schema))}"
            elif first["type"] == "missing":
                reason = "this key is required. Add it."
            else:
                message = first["msg"].removeprefix("Value error, ")
                reason = f"{message} (found {first['input']!r:.80})."
            raise InputError(f"{origin}: {place + ': ' if place else ''}{reason}") from None


def _keys(schema: type[Schema]) -> set[str]:
    return set(schema.model_fields).union(*map(_keys, schema.__subclasses__()))


# Takes the contents of one format to those of the next.
Migration = Callable[[dict[str, Any]], dict[str, Any]]


def upgraded(
    contents: Any, current: int, origin: str, migrations: Mapping[int, Migration] | None = None
) -> Any:
    """`contents` in the `current` format, through the `migrations` from each older one.

    What a later release wrote is refused, before its new keys are taken for mistakes. A file
    that states no format is of the first.
    """
    if not isinstance(contents, dict):
        return contents
    version = contents.get("format", 1)
    if str(version) not in map(str, range(1, current + 1)):
        raise InputError(
            f"{origin} has format version {version!r}, but this release reads version "
            f"{current}{' and earlier' * (current > 1)}. Upgrade epi-envs, or correct `format`."
        )
    for older in range(int(version), current):
        contents = (migrations or {})[older](contents) | {"format": older + 1}
    return contents
