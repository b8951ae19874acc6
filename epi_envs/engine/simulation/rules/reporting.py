"""What surveillance shows of each reported series: late, and only in part."""

from collections.abc import Mapping

from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.simulation import draws
from epi_envs.engine.symbolic.expr import Expr, exp, floor, minimum, symbol


class Reporting:
    """Keeps a series' last reports, of which `shown` have arrived, and the `total` of all those."""

    def __init__(self, report: Reported, number: int):
        self.report, self._number, settings = report, number, report.settings
        lags = range(settings.delay + settings.window)
        self._kept = [symbol(f"@report {report.name} {lag}") for lag in lags]
        self.shown, self.total = self._kept[settings.delay :], symbol(f"@reported {report.name}")

    def after(self, count: Expr, key: Expr, step: Expr) -> Mapping[Expr, Expr]:
        """What it keeps after a step whose true count was `count`."""
        settings = self.report.settings
        if not settings.exact:
            noise, quantile = (draws.uniform(key, step, 2 * self._number + i) for i in range(2))
            factor = exp(settings.noise * draws.normal(noise) - settings.noise**2 / 2)
            count = draws.binomial(
                floor(count + 0.5), minimum(settings.reporting * factor, 1), quantile
            )
        after = dict(zip(self._kept, [count, *self._kept], strict=False))
        return after | {self.total: self.total + after[self.shown[0]]}
