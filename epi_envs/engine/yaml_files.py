"""Reading YAML that users wrote, within limits."""

from pathlib import Path
from typing import Any

import yaml

from epi_envs.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_NODES = 200_000

_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in the file at `path`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes. Is it YAML?")
    try:
        _check_size(raw, path)
        _check_keys(yaml.compose(raw, _Loader), path)
        contents = yaml.load(raw, _Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(contents, dict):
        raise InputError(f"{path} must hold `key: value` lines, such as `extends: default`.")
    return contents


def _check_size(raw: bytes, path: Path) -> None:
    """Count nodes as aliases would expand them, before anything is built."""
    sizes: dict[str | None, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    nodes = aliases = 0
    for event in yaml.parse(raw, _Loader):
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


def _check_keys(node: yaml.Node | None, path: Path) -> None:
    """PyYAML would keep the last of two equal keys without a word."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_keys(item, path)
    elif isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                line = key.start_mark.line + 1
                raise InputError(f"{path}, line {line}: {key.value!r} is given twice. Keep one.")
            seen.add(str(key.value))
            _check_keys(value, path)
