"""What a caller asks of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Variable:
    """A series that a caller wants, and the column names it goes by."""

    names: tuple[str, ...]
    counts: bool = False  # People, who add up over regions. Otherwise a level or an index.
    events: bool = False  # Counted as they happen, so given as new counts or as a running total.
    prefers_total: bool = False  # where a table has both
    size: bool = False  # A population, which every row of a part may repeat.
    percent: float = 0.01  # What 1% is worth.
    sparse: bool = False  # Empty cells are usual, and the caller reports those that matter.
    exact: bool = False  # Another's very title is not its own, as with both `S` and `s`.
    # Only the rows of this part count: a column's name and its label, such as an age band.
    part: Mapping[str, str] = field(default_factory=dict)
    unless: tuple[str, ...] = ()  # It is not read from a table that has one of these earlier ones.


def counted(name: str, *others: str) -> tuple[str, ...]:
    """The usual titles of a count of events."""
    kinds: Sequence[str] = ("new", "total", "cumulative", "cum", "daily", "weekly", "monthly")
    titles = [title for kind in kinds for title in (f"{kind}_{name}", f"{name}_{kind}")]
    return (name, *titles, *others)


CASES = counted(
    "cases",
    *counted("confirmed"),
    *counted("confirmed_cases"),
    *("case_count", "reported_cases", "number_of_cases"),
    *(f"{kind}CasesBy{day}Date" for kind in ("new", "cum") for day in ("Specimen", "Publish")),
)
