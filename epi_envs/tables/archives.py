"""The files in a .gz or .zip download, unpacked only if they stay within the limit."""

import gzip
import io
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from epi_envs.errors import InputError, option

MAX_FILE_BYTES = 300_000_000
MAX_MEMBERS = 100
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_CHUNK = 1 << 20
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", "")
_DAMAGE = (OSError, EOFError, zlib.error, BadZipFile, RuntimeError, ValueError)


def check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_FILE_BYTES // 10**6} MB, the limit. Keep only the rows "
            "and columns that you need."
        )


def is_workbook(data: bytes, name: str) -> bool:
    """An xlsx file is a zip archive too, and is held to the same limit."""
    if not data.startswith(ZIP):
        return False
    archive = _open_zip(data, name)
    if "[Content_Types].xml" not in archive.namelist():
        return False
    _measure([partial(archive.open, entry) for entry in archive.infolist()], name)
    return True


def unpack(data: bytes, name: str, wanted: Callable[[list[str]], list[str]]) -> dict[str, bytes]:
    """The archive's tables by name. `wanted` picks among the names of a zip archive's."""
    openers: dict[str, Callable[[], IO[bytes] | gzip.GzipFile]]
    if data.startswith(GZIP):
        openers = {"": lambda: gzip.GzipFile(fileobj=io.BytesIO(data))}
    else:
        archive = _open_zip(data, name)
        members = [member for member in archive.namelist() if _is_table(member)]
        if not members:
            raise InputError(f"{name} holds no CSV, TSV or xlsx file. Save the table as one.")
        openers = {member: partial(archive.open, member) for member in wanted(members)}
        if len(openers) > MAX_MEMBERS:
            raise InputError(
                f"{name} holds over {MAX_MEMBERS} tables. Pick one with {option('sheet')}."
            )
    _measure(list(openers.values()), name)
    return {member: opener().read() for member, opener in openers.items()}


def _measure(openers: list[Callable[[], IO[bytes] | gzip.GzipFile]], name: str) -> None:
    """Unpack once without keeping anything, since the size that an archive states may be false."""
    size = 0
    for opener in openers:
        try:
            with opener() as file:
                while size <= MAX_FILE_BYTES and (chunk := file.read(_CHUNK)):
                    size += len(chunk)
        except _DAMAGE:
            raise _damaged(name) from None
        check_size(size, f"{name}, unpacked,")


def _open_zip(data: bytes, name: str) -> ZipFile:
    try:
        archive = ZipFile(io.BytesIO(data))
    except _DAMAGE:
        raise _damaged(name) from None
    # zipfile unpacks the other methods without a bound on a single read.
    if any(entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for entry in archive.infolist()):
        raise InputError(f"{name} is packed by an unusual method. Unpack it, and give the table.")
    return archive


def _is_table(member: str) -> bool:
    path = PurePosixPath(member)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return not (hidden or member.endswith("/")) and path.suffix.lower() in _TABLES


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is cut short, damaged or locked by a password. Get it again.")
