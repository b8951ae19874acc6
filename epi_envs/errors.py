"""The exception for a user's mistake, and help in wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A user's mistake. The message names the cause and the remedy."""


def suggest(name: object, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or nothing when none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`."""
    known = list(choices)
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{suggest(name, known)} Choose from: {listed}.")
