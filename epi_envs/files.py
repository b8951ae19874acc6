"""Where the bundled files are, and how files are written without losing anything."""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

_PACKAGE = Path(__file__).resolve().parent
# Two seconds in all outlast a virus scanner, or a reader such as `evaluate`.
_PAUSES = (0.01, 0.04, 0.15, 0.3, 0.5, 1.0)
# Waiting again for these would only slow down each later save.
_still_held: set[Path] = set()


class HeldOpenError(PermissionError):
    """Windows replaces no file that another program has open."""


def bundled(*parts: str) -> Path:
    """A path under `configs`, `agents` or `data`, in the installed wheel or in the checkout."""
    installed = _PACKAGE / "_bundled"
    return (installed if installed.is_dir() else _PACKAGE.parent).joinpath(*parts)


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on the disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        if error.errno and not error.filename:  # A write to a full disk does not say where.
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def unless_held_open() -> Iterator[None]:
    """Go on with a warning past a write that a reader blocks, where a later one makes up for it."""
    try:
        yield
    except HeldOpenError as error:
        warnings.warn(f"{error} Going on without saving it.", stacklevel=3)


def _replace(source: Path, path: Path) -> None:
    for pause in (0, *(() if path in _still_held else _PAUSES)):
        time.sleep(pause)
        try:
            source.replace(path)
        except PermissionError:
            if sys.platform != "win32":
                raise
        else:
            _still_held.discard(path)
            return
    _still_held.add(path)
    raise HeldOpenError(f"Cannot replace {path}. Close the program that has it open.")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())
