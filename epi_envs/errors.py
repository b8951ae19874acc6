"""The exceptions that users meet, and help in wording them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A user's mistake. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """No solver found a plan. Nothing is offered as an optimum in its place."""


class ModelWarning(UserWarning):
    """A declaration that runs, but probably does not say what was meant."""


def suggest(name: object, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or nothing when none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`."""
    known = list(choices)
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    advice = f"Choose from: {listed}." if known else "There are none."
    return InputError(f"Unknown {kind} {name!r}.{suggest(name, known)} {advice}")


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Turn a failed import into advice."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{feature} needs the extra {extra!r} ({error}). In the project's folder, run: "
            f'pip install ".[{extra}]"'
        ) from None
