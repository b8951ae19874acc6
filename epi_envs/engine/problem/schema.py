"""Strict pydantic models whose failures read as one plain message."""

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


def check_format(contents: Any, supported: int, origin: str) -> None:
    """Refuse what a later release wrote, before its new keys are taken for mistakes."""
    version = contents.get("format", supported) if isinstance(contents, dict) else supported
    if str(version) != str(supported):
        raise InputError(
            f"{origin} has format version {version!r}, but this release reads version "
            f"{supported}. Upgrade epi-envs, or correct `format`."
        )
