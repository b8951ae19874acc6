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
    "robust": "A world for each episode, and marks on the reports that have not arrived.",
}
_FLAGS = (
    click.option("--scenario", metavar="NAME|YAML", help="A bundled scenario, or a file."),
    click.option("--param", multiple=True, metavar="NAME=VALUE", help="Override one. Repeatable."),
    click.option(
        "--world",
        multiple=True,
        metavar="NAME=VALUE",
        help="How the truth differs, as in lateness=1 or effect.LEVER=0.6. Repeatable.",
    ),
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
    def gathered(*args: Any, param: tuple[str, ...], world: tuple[str, ...], **kwargs: Any) -> Any:
        names = ("scenario", "reward", "budget", "max_changes", *_SWITCHES)
        given = {name: kwargs.pop(name) for name in names}
        given["params"] = numbers("--param", param) or None
        given["world"] = _world(numbers("--world", world)) or None
        return command(*args, keywords={k: v for k, v in given.items() if v is not None}, **kwargs)

    for flag in reversed(_FLAGS):
        flag(gathered)
    return gathered


def _world(given: dict[str, float]) -> dict[str, Any]:
    """`effect.LEVER` is an entry of the dict `effect`."""
    by_lever = {n.removeprefix("effect."): x for n, x in given.items() if n.startswith("effect.")}
    if by_lever and "effect" in given:
        raise InputError("--world takes one effect for all levers, or effect.LEVER for each.")
    world: dict[str, Any] = {n: x for n, x in given.items() if not n.startswith("effect.")}
    return world | {"effect": by_lever} if by_lever else world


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
