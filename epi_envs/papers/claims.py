"""What a paper states, as kept in data/papers, and the verdict on each statement."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epi_envs.engine.problem.schema import Count, Number, Schema, upgraded
from epi_envs.files import bundled
from epi_envs.report.figures import new_figure
from epi_envs.text.yaml_files import read_yaml

FORMAT = 1
# For a figure that the paper gives with "about", "around" or "almost".
ROUGHLY = 0.1

Verdict = Literal["matches", "differs", "cannot be checked"]
Result = float | str | bool
Results = dict[str, Result]
Rows = list[list[float | str | None]]


class Claim(Schema):
    """`published` is as printed, or "yes" for a statement, or `{name}` for a printed formula.

    A number matches if ours rounds to it, or is `within` that share of it. `reason` explains a
    difference, and `note` is always shown. Both can quote the results, as `{name}`.
    """

    where: str
    what: str
    published: str
    roughly: bool = False
    within: Number = 0
    needs: str = ""
    uncheckable: str = ""
    reason: str = ""
    note: str = ""


class Paper(Schema):
    format: Count
    citation: str
    claims: dict[str, Claim]
    tables: dict[str, Rows] = {}


@dataclass(frozen=True)
class Finding:
    id: str
    where: str
    what: str
    published: float | str
    printed: str
    ours: float | str | None
    verdict: Verdict
    reason: str
    note: str


@dataclass(frozen=True)
class ClaimsTable:
    title: str
    header: list[str]
    rows: Rows


@dataclass
class Computed:
    """Our side. `results` has an entry under each claim's key, and others that its text quotes."""

    results: Results = field(default_factory=dict)
    tables: dict[str, ClaimsTable] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)

    def draw(self, name: str, title: str, rows: int = 1, columns: int = 1) -> list[Axes]:
        """The panels of a new figure."""
        height = 4.2 if rows == 1 else 3.2
        self.figures[name], panels = new_figure(rows, columns, height=height, title=title)
        return panels


def load_paper(name: str) -> Paper:
    path = bundled("data", "papers", f"{name}.yaml")
    contents = read_yaml(path)
    contents = upgraded(contents, FORMAT, str(path))
    return Paper.parse(contents, str(path))


def judged(key: str, claim: Claim, results: Mapping[str, Result]) -> Finding:
    """The claim beside the result under `key`, which may be absent only for a stated cause."""
    printed = claim.published.format_map(results)
    digits = printed.replace(",", "")
    published = float(digits) if digits.lstrip("-")[:1].isdigit() else printed
    obstacle = claim.uncheckable
    if claim.needs and key not in results:
        obstacle = f"Give --data with {claim.needs}."
    ours = results.get(key) if obstacle else results[key]
    if isinstance(ours, bool):
        ours = "yes" if ours else "no"

    verdict: Verdict
    if obstacle:
        verdict, reason = "cannot be checked", obstacle
    elif ours == published or _rounds_to(ours, digits, ROUGHLY if claim.roughly else claim.within):
        verdict, reason = "matches", ""
    else:
        verdict, reason = "differs", claim.reason or "No cause is known."
    reason, note = (text.format_map(results) for text in (reason, claim.note))
    printed = f"about {printed}" if claim.roughly else printed
    return Finding(key, claim.where, claim.what, published, printed, ours, verdict, reason, note)


def _rounds_to(ours: float | str | None, digits: str, within: float) -> bool:
    if ours is None or isinstance(ours, str):
        return False
    last_place = 10.0 ** int(Decimal(digits).as_tuple().exponent)
    return abs(ours - float(digits)) <= max(last_place / 2, within * abs(float(digits)))
