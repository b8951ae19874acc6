"""A flag for each keyword of `gym.make`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from epi_envs.errors import InputError

_SWITCHES = {
    "continuous": "Continuous actions.",
    "stochastic": "Whole people and random transitions.",
    "randomize": "Hidden parameters, drawn for each episode.",
    "surveillance": "Only delayed, noisy case counts are seen.",
    "multi_discrete": "One discrete choice for each lever.",
}
_FLAGS = (
    click.option("--scenario", metavar="NAME|YAML", help="A bundled scenario, or a file."),
    click.option("--param", multiple=True, metavar="NAME=VALUE", help="Override one. Repeatable."),
    click.option("--reward", metavar="NAME", help="net-cost, vector, or one of the model's own."),
    click.option("--budget", type=float, help="Cap on an episode's intervention cost a head."),
    click.option("--max-changes", type=int, help="Cap on how often the levers change."),
    *(
        click.option(f"--{name}/--no-{name}".replace("_", "-"), default=None, help=text)
        for name, text in _SWITCHES.items()
    ),
)


def task_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which receives those that were given as the dict `keywords`."""

    @wraps(command)
    def gathered(*args: Any, param: tuple[str, ...], **kwargs: Any) -> Any:
        names = ("scenario", "reward", "budget", "max_changes", *_SWITCHES)
        given = {name: kwargs.pop(name) for name in names}
        given["params"] = numbers("--param", param) or None
        return command(*args, keywords={k: v for k, v in given.items() if v is not None}, **kwargs)

    for flag in reversed(_FLAGS):
        flag(gathered)
    return gathered


def assignments(flag: str, texts: tuple[str, ...]) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated flag."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, but got {text!r}.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} two values. Keep one.")
    return pairs


def numbers(flag: str, texts: tuple[str, ...]) -> dict[str, float]:
    """The NAME=NUMBER pairs of a repeated flag."""
    values = {}
    for name, text in assignments(flag, texts).items():
        try:
            values[name] = float({"true": "1", "false": "0"}.get(text.lower(), text))
        except ValueError:
            raise InputError(
                f"{flag} {name} must be a number such as 0.25 or 1e-5, but is {text!r}."
            ) from None
    return values
