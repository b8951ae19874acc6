"""Generated parts of a page, each between `<!-- generated: NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Callable, Iterable, Sequence

_PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(page: str, part: Callable[[str], str]) -> str:
    """`page` with each part replaced by what `part` gives for its name."""
    return _PART.sub(lambda found: f"{found[1]}{part(found[2])}\n{found[3]}", page)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    # Two dollar signs on a line would otherwise be read as mathematics.
    return "\n".join(f"| {' | '.join(cells)} |".replace("$", r"\$") for cells in lines)
