"""The flags that override hyperparameters."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from epi_envs.cli.task_options import assignments

_SHORTCUTS = {
    "steps": "The learner's steps, rounded up to whole episodes.",
    "learning_rate": "At the start. It falls to 0.",
    "num_envs": "Episodes played at once.",
}
_FLAGS = (
    *(click.option(f"--{n.replace('_', '-')}", metavar="N", help=t) for n, t in _SHORTCUTS.items()),
    click.option("--set", "sets", multiple=True, metavar="NAME=VALUE", help="Any hyperparameter."),
    click.option("--config", type=Path, metavar="YAML", help="A file of hyperparameters."),
)


def training_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which receives those that were given as the dict `changes`."""

    @wraps(command)
    def gathered(*args: Any, sets: tuple[str, ...], config: Path | None, **kwargs: Any) -> Any:
        from epi_envs.text.yaml_files import read_yaml

        changes = (read_yaml(config) if config else {}) | assignments("--set", sets)
        changes |= {name: value for name in _SHORTCUTS if (value := kwargs.pop(name)) is not None}
        return command(*args, changes=changes, **kwargs)

    for flag in reversed(_FLAGS):
        flag(gathered)
    return gathered
