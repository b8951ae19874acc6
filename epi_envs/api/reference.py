"""Writes docs/reference.md from the docstrings: `python -m epi_envs.api.reference`."""

import inspect
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, get_args, get_origin

import epi_envs
from epi_envs.api.advice import Advice
from epi_envs.files import write_text
from epi_envs.policies.agent import Agent

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
_OPENING = """# Python reference

Every name in `epi_envs`, and what its functions return. [Evaluation](evaluation.md) has examples,
[Environments](environments.md) the keywords of `gym.make`, and [Your own disease](own-disease.md)
the members of `epi_envs.declare`.

`python -m epi_envs.api.reference` makes this page from the docstrings."""
# Members that only the package calls, or that are Gymnasium's.
_INTERNAL = ("start", "decide", "suited_to", "check_fits", "reset", "step")


def page() -> str:
    public = {name: getattr(epi_envs, name) for name in epi_envs.__all__}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    classes = [each for each in public.values() if inspect.isclass(each)]
    returned = dict.fromkeys(filter(None, map(_returned, functions.values())))
    returned[Advice] = None  # which only a method returns
    parts = [_OPENING, "## Functions"]
    for name, function in functions.items():
        parts += [f"### `{name}`", f"`{_call(name, function)}`", _text(function)]
        if kind := _returned(function):
            parts.append(f"See [`{kind.__name__}`](#{kind.__name__.lower()}).")
    for title, kinds in (("Results", returned), ("Classes", classes)):
        parts.append(f"## {title}")
        for kind in kinds:
            made = kind in classes and not issubclass(kind, Exception)
            parts += [f"### `{kind.__name__}`", f"`{_call(kind.__name__, kind)}`" if made else ""]
            parts += [_text(kind), "\n".join(_members(kind))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _returned(function: Any) -> type | None:
    """The class of ours that `function` returns, alone or in a list."""
    kind = function.__annotations__.get("return")
    if isinstance(kind, str):
        kind = {"Agent": Agent, **vars(sys.modules[function.__module__])}.get(kind)
    if get_origin(kind) is list:
        (kind,) = get_args(kind)
    return kind if inspect.isclass(kind) and kind.__module__.startswith("epi_envs") else None


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_value = isinstance(member, property | cached_property)
        shown = is_value or inspect.isfunction(member)
        internal = name.startswith("_") or (name in _INTERNAL and kind is not epi_envs.Controller)
        if shown and member.__doc__ and not internal:
            label = name if is_value else _call(name, member)
            yield f"- `{label}`: {' '.join(_text(member).split())}"


def _call(name: str, function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _text(documented: Any) -> str:
    return inspect.cleandoc(documented.__doc__ or "")


if __name__ == "__main__":
    write_text(PAGE, page())
