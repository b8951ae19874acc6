"""The figures behind a model's own charts, such as hospital load and deaths by age."""

from collections.abc import Iterator

import numpy as np

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.engine.problem.declaration import Chart
from epi_envs.envs.charts import charts_of, course, mapped_charts
from epi_envs.policies.rollout import recorded
from epi_envs.report.tables import ReportTable
from epi_envs.text.formatting import number, percent

HEADER = ["policy", "chart", "series", "time", "value"]
_MOST_COLUMNS = 16


def peak_tables(evaluation: Evaluation) -> Iterator[ReportTable]:
    """Peaks are taken in each episode, since a mean of waves at different dates is too flat."""
    comparison = evaluation.comparison
    for title, chart in charts_of(comparison.task).items():
        count, rows = len(chart.series), []
        summed = chart.stacked and count > 1
        brief = title in mapped_charts(comparison.task) or count > _MOST_COLUMNS
        for name in evaluation.standings:
            parts, marks = np.split(_course(comparison, name, chart)[1], [count])
            whole = parts.sum(axis=0) if chart.stacked else parts.max(axis=0)
            peaks = [each.max(axis=0).mean() for each in (*parts, *[whole] * summed)]
            cells = [number(peak, 3) for peak in peaks]
            if brief:
                order = np.argsort(peaks[:count], kind="stable")
                where = list(chart.series)[order[-1]] if np.ptp(peaks[:count]) > 1e-9 else "-"
                median = number(float(np.median(peaks[:count])), 3)
                cells = [cells[order[0]], median, cells[order[-1]], where, *cells[count:]]
            rows.append([name, *cells, *(percent((whole > mark).mean()) for mark in marks)])
        spread = [f"lowest of {count}", "median", "highest", "where that is"]
        header = ["policy", *(spread if brief else chart.series), *["together"] * summed]
        header += [
            f"time {'any is ' * (brief and not summed)}over {mark}" for mark in chart.against
        ]
        note = "Each is the mean of the episodes' own highest." * (comparison.episodes > 1)
        unit = chart.unit if chart.unit.startswith("per ") else f"in {chart.unit}"
        yield ReportTable(f"{title}: the highest at any time, {unit}", header, rows, note=note)


def chart_rows(comparison: Comparison) -> Iterator[tuple[str, str, str, float, float]]:
    """Means over the episodes at the start of each step, and at the horizon."""
    task = comparison.task
    kept = [*range(0, 2 * task.steps, 2), -1]
    for name in comparison.entries:
        for title, chart in charts_of(task).items():
            times, found = _course(comparison, name, chart)
            for series, line in zip([*chart.series, *chart.against], found, strict=True):
                points = zip(times[kept].tolist(), line.mean(axis=1)[kept].tolist(), strict=True)
                yield from ((name, title, series, float(f"{t:.8g}"), y) for t, y in points)


def _course(comparison: Comparison, name: str, chart: Chart) -> tuple[np.ndarray, np.ndarray]:
    path = recorded(comparison.played[name])
    exprs = [*chart.series.values(), *chart.against.values()]
    return course(comparison.task, exprs, path.states, path.levels, comparison.values)
