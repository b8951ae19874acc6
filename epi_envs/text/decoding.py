"""From a file's bytes, in whatever encoding, to UTF-8."""

import codecs
import re
from itertools import islice
from typing import NamedTuple

from epi_envs.errors import InputError, option

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gbk", "big5", "cp932", "cp949"]
_SAMPLE_LINES = 200
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there. Other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}")
# Text made of ASCII and a code page's everyday letters alone.
_EVERYDAY = {
    "cp1251": re.compile(rb"(?:[\0-\x7f]|[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]++(?![\x80-\xff]))*+"),
    "gbk": re.compile(rb"(?:[\0-\x7f]|[\xa1\xa3\xb0-\xd7][\xa1-\xfe])*+"),
    "cp932": re.compile(rb"(?:[\0-\x7f]|[\x81-\x83\x88-\x98][\x40-\xfc])*+"),
    "cp949": re.compile(rb"(?:[\0-\x7f]|[\xa1\xb0-\xc8][\xa1-\xfe])*+"),
}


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
            f"Unknown encoding {encoding!r}. Give {option('encoding')} a name such as utf-8, "
            "cp1252 or gbk."
        ) from None
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding}. Name its encoding with {option('encoding')}, or save "
            "it again as UTF-8."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess(data: bytes) -> Decoded:
    remedy = f"If that is wrong, name the encoding with {option('encoding')}."
    lines = (line for line in data.splitlines() if _is_not_utf8(line))
    sample = b"\n".join(islice(lines, _SAMPLE_LINES))
    if not any(map(_is_not_utf8, _OTHER_SCRIPT.findall(sample))):
        # Byte by byte, so that a UTF-8 file with one line pasted from Windows keeps the rest.
        text = _ESCAPED_BYTE.sub(
            lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"),
            data.decode("utf-8", "surrogateescape"),
        )
        return Decoded(text.encode(), f"not UTF-8, so read as cp1252 (Western). {remedy}")
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best and best.coherence >= 0.3:
        fitting = [best.encoding]
    else:  # A few words are too little for letter frequencies, but rare letters still tell.
        fitting = [codec for codec, form in _EVERYDAY.items() if form.fullmatch(sample)]
    if len(fitting) != 1:
        return Decoded(data.decode("cp1252", "replace").encode(), doubtful=True)
    note = f"not UTF-8, so read as {fitting[0]}. {remedy}"
    return Decoded(data.decode(fitting[0], "replace").encode(), note)


def _is_not_utf8(data: bytes) -> bool:
    return not data.isascii() and bool(_ESCAPED_BYTE.search(data.decode(errors="surrogateescape")))
