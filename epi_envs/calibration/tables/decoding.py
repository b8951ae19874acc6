"""From a file's bytes, in whatever encoding, to UTF-8."""

import codecs
import re
from typing import NamedTuple

from charset_normalizer import from_bytes

from epi_envs.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gbk", "big5", "cp932", "cp949"]
_SAMPLE_BYTES = 1 << 16
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there. Other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}")


class Decoded(NamedTuple):
    """`note` says what was assumed. If `doubtful`, only the ASCII characters can be trusted."""

    utf8: bytes
    note: str | None = None
    doubtful: bool = False


def to_utf8(data: bytes, encoding: str | None, name: str) -> Decoded:
    """Recode `data`. A byte-order mark outranks `encoding`, which may be meant for another file."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(data)
    if stated:
        return Decoded(_recode(data, stated, name))
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        return _guess(data)
    return Decoded(data)


def _recode(data: bytes, encoding: str, name: str) -> bytes:
    try:
        return data.decode(encoding).encode("utf-8").removeprefix(codecs.BOM_UTF8)
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Give --encoding a name such as utf-8, cp1252 or gbk."
        ) from None
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding}. Name its encoding with --encoding, or save it again "
            "as UTF-8."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess(data: bytes) -> Decoded:
    remedy = "If that is wrong, name the encoding with --encoding."
    escaped = data.decode("utf-8", "surrogateescape")
    invalid = re.sub("[^\x00-\x7f\udc80-\udcff]", "?", escaped).encode("ascii", "surrogateescape")
    if not _OTHER_SCRIPT.search(invalid):
        # Byte by byte, so that a UTF-8 file with one line pasted from Windows keeps the rest.
        text = _ESCAPED_BYTE.sub(
            lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"), escaped
        )
        return Decoded(text.encode(), f"not UTF-8, so read as cp1252 (Western). {remedy}")
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(sample[:_SAMPLE_BYTES], cp_isolation=_CODE_PAGES).best()
    codec = best.encoding if best else "cp1252"
    # A few words fit several code pages equally well. Only running text tells them apart.
    doubtful = best is None or best.coherence < 0.3
    note = None if doubtful else f"not UTF-8, so read as {codec}. {remedy}"
    return Decoded(data.decode(codec, "replace").encode(), note, doubtful)
