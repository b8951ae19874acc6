"""The `epi-envs` command, and how it reports a user's mistake."""

import atexit
import gc
import importlib
import sys
from collections.abc import Sequence

import click

from epi_envs import __version__
from epi_envs.cli.output import forgive_encodings, warnings_as_notes
from epi_envs.errors import InputError, SolverError, in_shell, unknown

# Each is the `command` of the module with its name, which is imported only when it is needed.
COMMANDS = (
    "list",
    "train",
    "evaluate",
    "reproduce",
    "calibrate",
    "forecast",
    "advise",
    "country",
    "icer",
    "sweep",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        return importlib.import_module(f"epi_envs.cli.{cmd_name}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="epi-envs")
def group() -> None:
    """Train and judge policies for epidemic control."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 2 after a user's mistake, and 1 after another failure."""
    # The libraries make a million lasting objects. Scanning them, again at exit, takes seconds.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    forgive_encodings()
    try:
        with in_shell(), warnings_as_notes():
            group.main(arguments, prog_name="epi-envs")
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except SolverError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {place}{error.strerror or error}.", err=True)
        # A path that cannot be used is the user's to mend. A full disk is not a mistake.
        mistakes = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError)
        sys.exit(2 if isinstance(error, (*mistakes, PermissionError)) else 1)
