"""numba's compiler, with a cache that cannot go stale or stop a program.

numba watches only the file of a function, though it compiles in what that file imports.
"""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

# Syntax trees of all these files would add a tenth of a second to every start.
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def jit(function: Callable[..., Any]) -> Any:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # Without a writable folder or readable sources, every process compiles for itself.
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError, OSError):
            compiled._cache = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]):
        super().__init__(function)
        # In the files' names, the digest keeps a new index from naming old code if a write fails.
        self._family = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}."
        self._name_now = self._family + _digest(function.__module__)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name_now, None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
            for file in Path(self.cache_path).glob(f"{self._family}*"):
                if not file.name.startswith(self._name_now):
                    file.unlink()


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all in its package that it imports, however indirectly."""
    package, *path = module.split(".")
    root = Path(str(sys.modules[package].__file__)).parent
    sources: dict[Path, str] = {}
    waiting, seen = [path], set()
    while waiting:
        place = root.joinpath(*waiting.pop())
        if place in seen:
            continue
        seen.add(place)
        for file in filter(Path.is_file, (place.with_suffix(".py"), place / "__init__.py")):
            sources[file] = file.read_text("utf-8")
            waiting += [name[1:] for name in _imported(sources[file]) if name[0] == package]
    if not sources:
        raise FileNotFoundError(module)
    return sha256("\0".join(sources.values()).encode()).hexdigest()[:16]


def _imported(source: str) -> Iterator[list[str]]:
    """Each dotted name that `source` imports. Some are modules."""
    for parent, names, module in _IMPORT.findall(source):
        yield (path := (parent or module).split("."))
        yield from ([*path, name] for name in re.findall(r"\w+", names))
