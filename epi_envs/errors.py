"""The exceptions that users meet, and help in wording them."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Integral

from epi_envs.shell import command_line

_IN_SHELL = ContextVar("in_shell", default=False)
# The flags that are not spelt like their keyword.
_FLAGS = {
    "columns": "column",
    "covariates": "covariate",
    "folder": "out",
    "hyperparameters": "set",
    "levers": "lever",
    "params": "param",
    "policies": "policy",
}


class InputError(ValueError):
    """A user's mistake. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """No solver found a plan. Nothing is offered as an optimum in its place."""


class ModelWarning(UserWarning):
    """A declaration that runs, but probably does not say what was meant."""


class FitWarning(ModelWarning):
    """The model did not follow the data, so whatever is built on that fit may mislead."""


@contextmanager
def in_shell() -> Iterator[None]:
    """Within this, messages are for someone who typed a command."""
    token = _IN_SHELL.set(True)
    try:
        yield
    finally:
        _IN_SHELL.reset(token)


def option(keyword: str, value: object = None) -> str:
    """An option as the user would write it: a keyword in Python, and a flag in the shell.

    | Arguments                     | Python                       | Shell                  |
    | `"date_order"`                | `date_order=`                | `--date-order`         |
    | `"counts", "new"`             | `counts="new"`               | `--counts new`         |
    | `"force", True`               | `force=True`                 | `--force`              |
    | `"columns", {"cases": "All"}` | `columns={"cases": "All"}`   | `--column cases=All`   |
    | `"params", {"gamma": ...}`    | `params={"gamma": ...}`      | `--param gamma=VALUE`  |

    Call it when the message is made, not when a module is imported.
    """
    if not _IN_SHELL.get():
        return f"{keyword}={'' if value is None else _literal(value)}"
    if keyword == "tables" and isinstance(value, Mapping):  # Each table has a flag of its own.
        return " ".join(option(name, path) for name, path in value.items())
    flag = "--" + _FLAGS.get(keyword, keyword).replace("_", "-")
    if value is None or isinstance(value, bool):
        return flag.replace("--", "--no-") if value is False else flag
    words = [value]
    if isinstance(value, Mapping):
        words = [
            f"{name}={'VALUE' if each is ... else each}"
            for name, given in value.items()
            for each in (given if isinstance(given, list) else [given])
        ]
    return " ".join(f"{flag} {command_line(str(word))}" for word in words)


def _literal(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False)
    return "..." if value is ... else str(value)


def suggest(name: object, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or nothing when none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`."""
    known = list(choices)
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    advice = f"Choose from: {listed}." if known else "There are none."
    return InputError(f"Unknown {kind} {name!r}.{suggest(name, known)} {advice}")


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Turn a failed import into advice."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{feature} needs the extra {extra!r} ({error}). In the project's folder, run: "
            f'pip install ".[{extra}]"'
        ) from None


def check_whole(name: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse anything but a whole number in this range. True and False are none."""
    top = math.inf if most is None else most
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= top:
        bounds = f", {least} or more" if most is None else f" from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number{bounds}, not {value!r}.")
