"""A folder of results, in which only what we wrote and nobody has changed is ever replaced."""

import os
from collections.abc import Iterable, Mapping
from hashlib import sha256
from itertools import count
from pathlib import Path

from epi_envs.engine.problem.schema import upgraded
from epi_envs.errors import InputError, option
from epi_envs.files import atomic_write
from epi_envs.stored import read_json, write_json

FORMAT = 1
REPORTS = Path("reports")
MANIFEST = ".written.json"


def fresh_folder(name: str, parent: Path = REPORTS) -> Path:
    """A new, empty folder, numbered where the name is taken so that earlier results stay."""
    parent.mkdir(exist_ok=True)
    for number in count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raise unless files with these names can be written there without loss."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. {_remedy()}")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to. {_remedy()}")
    ours = _ours(folder)
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            raise InputError(
                f"{folder / name} would be replaced, but epi-envs did not write it, or it was "
                f"changed since. Move it, or give another folder with {option('folder')}."
            )


def write_folder(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Write `files`. Any others of ours with a name in `stale` are removed."""
    check_folder(folder, files)
    folder.mkdir(parents=True, exist_ok=True)
    old = _ours(folder)
    new = {name: sha256(contents).hexdigest() for name, contents in files.items()}
    # Both versions are listed first, so that an interruption leaves no file disowned.
    write_json(folder / MANIFEST, {"format": FORMAT, "files": [*old.items(), *new.items()]})
    for name, contents in files.items():
        with atomic_write(folder / name) as file:
            file.write(contents)
    for name in (old.keys() & stale) - new.keys():
        (folder / name).unlink()


def _remedy() -> str:
    return f"Give another folder with {option('folder')}."


def _ours(folder: Path) -> dict[str, str]:
    """The digests of the files that are still as we wrote them."""
    path = folder / MANIFEST
    if not path.exists():
        return {}
    contents = read_json(path, _remedy())
    try:
        contents = upgraded(contents, FORMAT, str(path))
        listed = {(name, digest) for name, digest in contents["files"]}
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. {_remedy()}") from None
    names = {name for name, _ in listed}
    files = [f for f in folder.iterdir() if f.name in names and f.is_file()]
    return dict({(f.name, sha256(f.read_bytes()).hexdigest()) for f in files} & listed)
