"""Numbers and lists as they are shown. A missing number is a dash."""

import math
from collections.abc import Sequence


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant figures, and all of those before the point, unless vast."""
    if value is None:
        return "-"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def between(interval: tuple[float, float] | None, digits: int = 4) -> str:
    return " to ".join(number(end, digits) for end in interval) if interval else "-"


def share(value: float | None) -> str:
    """A score or a gain."""
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def percent(value: float | None) -> str:
    if value is None:
        return "-"
    # "100.0%" would say that nothing is missing.
    shown = min(100 * value, 99.9) if value < 1 - 1e-9 else 100 * value
    return f"{round(shown, 1) + 0.0:,.1f}%"


def shortened(name: str, longest: int) -> str:
    """Names tend to differ at their ends, so the middle goes."""
    half = longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def listed(items: Sequence[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(items[:-1]), items[-1]]))
