"""What surveillance shows of each reported series: late, only in part, and perhaps not at all."""

from collections.abc import Mapping, Sequence

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import draws
from epi_envs.engine.symbolic.expr import Expr, Term, as_expr, exp, floor, minimum, symbol, where


class Reporting:
    """Keeps the last reports of series `number`, of which `shown` are due, and their `total`.

    In a world, `arrived` is 1 for each of the newest of those that did arrive. One that did not is
    shown as 0, or in the robust form as the report before it.
    """

    def __init__(self, task: Task, number: int):
        self._task, self._number = task, number
        self.report = report = task.reports[number]
        settings = report.settings
        self._lateness = 0 if settings.exact else task.most_lateness
        waiting = settings.delay + self._lateness
        kept = [symbol(f"@report {report.name} {lag}") for lag in range(waiting + settings.window)]
        self._waiting, self.shown = kept[:waiting], kept[waiting:]
        self.total = symbol(f"@reported {report.name}")
        marked = settings.window if task.robust else int(task.has_world)
        self.arrived = [symbol(f"@arrived {report.name} {lag}") for lag in range(marked)]
        # What is filled in before an episode that has reports behind it: as in `first_rows`.
        self.given = [*kept[: settings.delay], *self.shown, self.total, *self.arrived]
        self.given *= report.past is not None

    def first_rows(self, report: Reported) -> list[float]:
        """The values of `given`, for this series as a task of the same structure has it."""
        if report.past is None:
            return []
        return [
            *report.history,
            *(lag < len(report.past.arrived) for lag in range(len(self.arrived))),
        ]

    def after(self, count: Expr, key: Expr, step: Expr) -> Mapping[Expr, Expr]:
        """What it keeps after a step whose true count was `count`."""
        task, settings = self._task, self.report.settings
        if not settings.exact:
            noise, quantile = (draws.uniform(key, step, 2 * self._number + i) for i in range(2))
            factor = exp(settings.noise * draws.normal(noise) - settings.noise**2 / 2)
            share = settings.reporting * worlds.REPORTING if task.has_world else settings.reporting
            count = draws.binomial(floor(count + 0.5), minimum(share * factor, 1), quantile)
        queue = [count, *self._waiting]
        due, lateness = queue[settings.delay], worlds.LATENESS if self._lateness else 0
        for late in range(1, self._lateness + 1):
            due = where(late - 0.5 < worlds.LATENESS, queue[settings.delay + late], due)
        arrives: Term = 1
        if task.has_world:
            # The strata of a series come in one report, and so go missing together.
            first = [report.group for report in task.reports].index(self.report.group)
            lost = draws.uniform(key, step, 2 * len(task.reports) + first) < worlds.MISSING
            arrives = where(lost, 0, where(step + 0.5 > self.report.wait + lateness, 1, 0))
        return _shifted(self._waiting, count) | self.received(due, as_expr(arrives))

    def received(self, count: Expr, arrives: Expr) -> dict[Expr, Expr]:
        """What it shows once a step's report is due, which is `count` if `arrives` is 1."""
        shown = counted = arrives * count
        if self._task.robust:
            shown = where(arrives > 0, count, self.shown[0])
        after = _shifted(self.shown, shown) | {self.total: self.total + counted}
        return after | _shifted(self.arrived, arrives)


def past_rows(task: Task, reports: Sequence[Reporting]) -> list[float]:
    """The values of all the `given` of `reports`, where `task` has any."""
    pairs = zip(reports, task.reports, strict=True) if task.surveillance else ()
    return [float(x) for series, report in pairs for x in series.first_rows(report)]


def _shifted(kept: Sequence[Expr], newest: Expr) -> dict[Expr, Expr]:
    return dict(zip(kept, [newest, *kept], strict=False))
