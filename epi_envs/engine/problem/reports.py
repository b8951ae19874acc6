"""The series that surveillance shows, each with its settings under one scenario."""

from dataclasses import dataclass

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.problem.scenario import Scenario
from epi_envs.engine.problem.sections import PastReports, Surveillance
from epi_envs.engine.symbolic.expr import Expr

# The name of the only series of a model that declares none, and of the sum of the first otherwise.
HEADLINE = "reported"


@dataclass(frozen=True, eq=False)
class Reported:
    """Counts `value` over a step if it `is_flow`, and otherwise at the step's end.

    It is observed as the logarithm of its share of `size`, and as a share of any `capacity`.
    """

    name: str
    group: str
    value: Expr
    is_flow: bool
    size: Expr
    capacity: Expr | None
    settings: Surveillance
    past: PastReports | None = None
    stratum: tuple[tuple[str, str], ...] = ()

    @property
    def wait(self) -> int:
        """The steps at an episode's start that bring no report."""
        return 0 if self.past else self.settings.delay

    @property
    def history(self) -> list[float]:
        """With a `past`: the reports kept at the start, newest first, and then their total."""
        if self.past is None:
            return []
        delay, window = self.settings.delay, self.settings.window
        coming, arrived = self.past.coming[:delay], self.past.arrived[:window]
        unknown = [0.0] * (delay - len(coming)), [0.0] * (window - len(arrived))
        return [*unknown[0], *coming[::-1], *arrived, *unknown[1], self.past.total]

    @property
    def entries(self) -> list[str]:
        """The entries of the observation that show it, newest first."""
        lag = "" if self.name == HEADLINE else "lag"
        return [f"log_{self.name}_{lag}{i}" for i in range(self.settings.window)]

    @property
    def missing_entries(self) -> list[str]:
        """The robust form's marks on `entries`: 1 where that report has not arrived."""
        return [f"missing_{entry.removeprefix('log_')}" for entry in self.entries]

    @property
    def total_entry(self) -> str | None:
        """The entry that shows the sum of all its reports so far."""
        return f"log_{self.name}_total" if self.is_flow else None


def reported(equations: Equations, scenario: Scenario) -> list[Reported]:
    """The declared series, or else that of all infections."""
    usual, heads = scenario.surveillance, equations.heads
    found, past = [], scenario.under_way or {}
    reports = equations.model.reports
    # Bound together, since the strata share most of their terms.
    terms = [x for r in reports.values() for x in (r.value, r.size, r.capacity) if x is not None]
    bound = dict(zip(terms, equations.bind(terms), strict=True))
    for name, report in reports.items():
        own = (
            scenario.reports[name].model_dump(exclude_none=True) if name in scenario.reports else {}
        )
        value, size = bound[report.value], heads if report.size is None else bound[report.size]
        capacity = None if report.capacity is None else bound[report.capacity]
        settings = usual.model_copy(update=own)
        shown = value, report.is_flow, size, capacity
        found.append(Reported(name, report.group, *shown, settings, past.get(name), report.stratum))
    infections = equations.infections(equations.flows)
    whole = Reported(HEADLINE, HEADLINE, infections, True, heads, None, usual, past.get(HEADLINE))
    return found or [whole]
