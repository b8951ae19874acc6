"""Reading YAML as users type and save it, within limits."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from epi_envs.errors import InputError
from epi_envs.text.decoding import to_utf8
from epi_envs.text.numerals import parse_numeral

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_NODES = 200_000

Keys = tuple[str | int, ...]

_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
# Under these keys a number is part of the prose.
_PROSE = ("description", "note", "provenance", "when")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
_WIDE_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
_CURLY_QUOTED = re.compile(r"[“„«‘]\s*(.*?)\s*[”“»’]", re.DOTALL)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in the file at `path`."""
    return read_yaml_with_lines(path)[0]


def read_yaml_with_lines(path: Path) -> tuple[dict[str, Any], dict[Keys, int]]:
    """The mapping, and the line of each entry by the keys and list indices that lead to it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes. Is it YAML?")
    text = _tidied(raw, path)
    try:
        _check_size(text, path)
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
        if len(documents) > 1:
            raise InputError(f"{_place(path, documents[1])}: a second document begins. Keep one.")
        contents = None
        for root in documents:
            _read_as_meant(root, path, prose=False)
            contents = _Loader("").construct_document(root)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise _invalid(error, text, path) from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(contents, dict):
        raise InputError(f"{path} must hold `key: value` lines, such as `format: 1`.")
    return contents, dict(_lines(documents[0], ()))


def _lines(node: yaml.Node, keys: Keys) -> Iterator[tuple[Keys, int]]:
    if isinstance(node, yaml.ScalarNode):
        return
    for index, item in enumerate(node.value):
        first, value = item if isinstance(item, tuple) else (item, item)
        inner = (*keys, first.value if isinstance(item, tuple) else index)
        yield inner, first.start_mark.line + 1
        yield from _lines(value, inner)


def _tidied(raw: bytes, path: Path) -> str:
    """The text without what editors, word processors and pasting add. Lines keep their numbers."""
    try:
        utf8, _, doubtful = to_utf8(raw, None, str(path))
    except InputError:
        raise InputError(f"{path} is not readable text. Save it again as UTF-8.") from None
    text = unicodedata.normalize("NFC", utf8.decode())
    if doubtful and not re.sub("#.*", "", text).isascii():
        raise InputError(f"{path} is in an encoding that cannot be told. Save it again as UTF-8.")
    text = _WIDE_SPACES.sub(" ", _INVISIBLE.sub("", re.sub(r"\r*\n|\r", "\n", text)))
    text = re.sub(r"(?m)^```\w* *$|(?<![ \t])[ \t]+$", "", text)
    return _without_tabs(text, path) if re.search(r"(?m)^ *\t", text) else text


def _without_tabs(text: str, path: Path) -> str:
    """Indented with spaces, if every usual width of a tab that makes valid YAML nests it alike."""
    pieces = re.split(r"(?m)^([ \t]+)", text)
    readings = {}
    for width in (8, 4, 2):
        spaced = "".join(p.expandtabs(width) if n % 2 else p for n, p in enumerate(pieces))
        with suppress(yaml.YAMLError):
            _check_size(spaced, path)
            readings[tuple(map(type, yaml.parse(spaced, _Loader)))] = spaced
    if len(readings) > 1:
        line = re.split(r"(?m)^ *\t", text)[0].count("\n") + 1
        raise InputError(
            f"{path}, line {line} is indented with a tab and others with spaces, so their nesting "
            "is unclear. Indent with spaces alone."
        )
    return next(iter(readings.values()), spaced)


def _invalid(error: yaml.MarkedYAMLError, text: str, path: Path) -> InputError:
    lines = text.split("\n")
    mark = error.problem_mark or error.context_mark
    line = min(mark.line if mark else 0, len(lines) - 1)
    return InputError(
        f"{path} is not valid YAML at line {line + 1}, {lines[line].strip()[:60]!r}: "
        f"{error.problem}. There and just above, check the indentation, that brackets close and a "
        "space follows each colon, and that text with a colon is in straight quotes."
    )


def _place(path: Path, node: yaml.Node) -> str:
    return f"{path}, line {node.start_mark.line + 1}"


def _check_size(text: str, path: Path) -> None:
    """Count nodes as aliases would expand them, before anything is built."""
    sizes: dict[str | None, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    nodes = aliases = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            aliases += 1
            recursive = any(anchor == event.anchor for anchor, _ in open_nodes)
            nodes += MAX_NODES if recursive else sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, nodes))
            nodes += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor] = nodes - before
        else:
            nodes += 1
        if len(open_nodes) > MAX_DEPTH:
            raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels.")
        if aliases > MAX_ALIASES or nodes > MAX_NODES:
            raise InputError(
                f"{path} is past the limit of {MAX_ALIASES} aliases, or of {MAX_NODES:,} values "
                f"once they are expanded. Write the values out, or use fewer."
            )


def _read_as_meant(node: yaml.Node, path: Path, prose: bool) -> None:
    """Mend or refuse what YAML would, without a word, read otherwise than its writer meant."""
    if isinstance(node, yaml.ScalarNode):
        _mend_scalar(node, path, prose)
    elif isinstance(node, yaml.SequenceNode):
        _check_commas(node.value, path)
        for item in node.value:
            _read_as_meant(item, path, prose)
    else:
        _check_commas([part for pair in node.value for part in pair], path, in_mapping=True)
        seen = set()
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{_place(path, key)}: a key must be a name. Check the brackets.")
            _mend_scalar(key, path, prose=True)
            if key.value in seen:
                raise InputError(f"{_place(path, key)}: {key.value!r} is given twice. Keep one.")
            seen.add(key.value)
            _read_as_meant(value, path, prose or key.value in _PROSE)


def _check_commas(items: list[yaml.Node], path: Path, in_mapping: bool = False) -> None:
    """Inside brackets a comma parts values, so `[0, 0,5, 1]` would hold four."""
    tight, spaced = [], in_mapping
    for left, right in pairwise(items):
        if all(isinstance(each, yaml.ScalarNode) and not each.style for each in (left, right)):
            if right.start_mark.index - left.end_mark.index > 1:
                spaced = True
            elif left.value[-1:].isdigit() and right.value[:1].isdigit():
                tight.append((left, right))
    for left, right in tight:
        if spaced or re.match(r"0\d|\d+ *;", right.value):
            raise InputError(
                f"{_place(path, left)}: inside brackets, '{left.value},{right.value}' is two "
                "values. Write a number with a decimal point and no thousands separator, and put "
                "a space after each comma between values."
            )


def _mend_scalar(node: yaml.ScalarNode, path: Path, prose: bool) -> None:
    if node.tag == f"{_TAG}timestamp":
        node.tag = f"{_TAG}str"
    if not node.style and (quoted := _CURLY_QUOTED.fullmatch(node.value)):
        node.value = quoted[1]
    if (
        prose
        or node.style
        or len(node.value) > 60
        or not node.tag.endswith((":str", ":int", ":float"))
    ):
        return
    text = node.value.strip()
    if re.fullmatch(r"[-+]?0\d+", text):  # YAML reads 010 as eight.
        node.tag, node.value = f"{_TAG}int", str(int(text))
    elif re.fullmatch(r"[-+]?\d+(:\d\d?)+", text):  # And 1:30 as ninety.
        node.tag = f"{_TAG}str"
    elif node.tag == f"{_TAG}str" and not re.fullmatch(r"[-+.\d]*\d[eE][-+]?\d+|-?\d*\.?\d+", text):
        _mend_number(node, text, path)


def _mend_number(node: yaml.ScalarNode, text: str, path: Path) -> None:
    """Decimal commas, grouped digits and currency signs. A word or % could change the scale."""
    numeral = None if re.search(r"[^\W\deE]|[%(]|\d\D*-$", text) else parse_numeral(text)
    if numeral is None:
        return
    values = sorted({numeral.value(mark) or 0.0 for mark in numeral.marks()})
    if len(values) > 1:
        raise InputError(
            f"{_place(path, node)}: {text} could be {values[0]:g} or {values[1]:g}. Write the one "
            "that you mean."
        )
    node.tag, node.value = f"{_TAG}float", repr(values[0])
