"""JSON and arrays on disk. Nothing is unpickled, and damage is reported as such."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs.errors import InputError
from epi_envs.files import atomic_write, write_text

MAX_JSON_BYTES = 50_000_000
MAX_ARRAY_BYTES = 4_000_000_000

Arrays = dict[str, np.ndarray]


def write_json(path: Path, contents: Any) -> None:
    write_text(path, json.dumps(contents, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, remedy: str) -> Any:
    try:
        if path.stat().st_size > MAX_JSON_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_JSON_BYTES:,} bytes")
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise _unreadable(path, error, remedy) from None


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    with atomic_write(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path, remedy: str) -> Arrays:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_ARRAY_BYTES:,} bytes")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
    except (
        OSError, ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise _unreadable(path, error, remedy) from None


def section(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names begin with `prefix/`, without it."""
    return {
        name.removeprefix(f"{prefix}/"): array
        for name, array in arrays.items()
        if name.startswith(f"{prefix}/")
    }


def _unreadable(path: Path, error: BaseException, remedy: str) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path} is missing. {remedy}")
    return InputError(f"{path} is damaged ({str(error)[:120].rstrip('.')}). {remedy}")
