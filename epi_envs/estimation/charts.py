"""The fan chart."""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epi_envs.engine.problem.task import Task
from epi_envs.estimation.forecasts import HIGH, LOW, MEDIAN, with_totals
from epi_envs.estimation.today import Today
from epi_envs.report.figures import plain
from epi_envs.report.plots.style import Style, grid, label, legend, time_label

_PAST_STEPS, _MOST_PANELS = 16, 6
_PERIODS = {1: "a day", 7: "a week"}
_BLUE, _RED = "#0072b2", "#b2182b"
# The places among the quantiles of each band's ends, and its opacity.
_BANDS = {"95%": (LOW, HIGH, 0.15), "80%": (3, 19, 0.22), "50%": (6, 16, 0.3)}
_DOT: Style = {"marker": "o", "markersize": 3.5, "linestyle": "none", "color": "black"}
_DOUBTED: Style = _DOT | {"markersize": 5, "markerfacecolor": "white", "color": "#d55e00"}


def fan_chart(today: Today, forecast: pd.DataFrame) -> Figure:
    """The last counts, and the quantiles of a forecast or a projection. Strata are summed."""
    nowcast, record, steps = today.nowcast, today.record, int(forecast["horizon"].max())
    names = record.headings[:_MOST_PANELS]
    shown = min(max(_PAST_STEPS, 2 * steps), len(record.counts) - nowcast.first_step)
    counts = with_totals(record, (record.counts / record.parts)[-shown:])
    doubted = with_totals(record, ((nowcast.doubt > 0.5) | (record.parts < 1))[-shown:] * 1.0)
    ahead = range(1 - shown, steps + 1)
    x = np.array([record.end_date(n) or record.today + n * record.length for n in ahead])
    past, future = x[:shown], x[shown:]
    days = round(record.days_a_step)
    figure, panels = grid(len(names), 3, height=3.2)
    keys: dict[str, Style] = {"count": _DOT, "median": {"color": _BLUE, "marker": "."}}
    for name, axes in zip(names, panels, strict=True):
        own = forecast["value"][forecast["target"] == name].to_numpy().reshape(steps, -1)
        unsure = doubted[name] > 0
        for band, (low, high, alpha) in _BANDS.items():
            if steps > 1:
                axes.fill_between(future, own[:, low], own[:, high], color=_BLUE, alpha=alpha, lw=0)
            else:
                axes.vlines(future, own[:, low], own[:, high], _BLUE, alpha=alpha, linewidth=8)
            keys[band] = {"color": _BLUE, "alpha": 3.2 * alpha - 0.33, "linewidth": 8}
        axes.plot(future, own[:, MEDIAN], **keys["median"])
        axes.plot(past[~unsure], counts[name][~unsure], **_DOT)
        if (unsure & np.isfinite(counts[name])).any():
            keys["doubted, or scaled up"] = _DOUBTED
            axes.plot(past[unsure], counts[name][unsure], **_DOUBTED)
        axes.axvline(past[-1], color="0.6", linewidth=0.8)
        # A far tail runs off the top, so that it does not flatten all the rest.
        reach = min(own[:, HIGH].max(), 1.5 * own[:, _BANDS["80%"][1]].max())
        top = 1.05 * max(reach, np.nanmax(counts[name], initial=0)) or 1
        if (room := _capacity(nowcast.task, name)) and room < 2 * top:
            keys["capacity"], top = {"color": _RED, "linestyle": "--"}, max(top, 1.05 * room)
            axes.axhline(room, **keys["capacity"])
        measure = next(each.measure for each in record.targets if name in (each.group, each.name))
        unit = _PERIODS.get(days, f"in {days} days") if measure.is_flow else "people"
        clock = "" if record.date else time_label(nowcast.task)
        label(axes, clock, "share" if measure.per else unit, name)
        axes.set_ylim(0, top)
        if record.date:
            axes.xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=7))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    doubt = "\nThe model cannot follow these data" if today.failures else ""
    figure.suptitle(plain(forecast.attrs["label"] + doubt), fontsize=11)
    legend(figure, keys)
    return figure


def _capacity(task: Task, name: str) -> float | None:
    report = (task.model.reports | task.model.measures).get(name)
    if report is None or report.capacity is None:
        return None
    return float(task.evaluate(task.equations.bind([report.capacity]))[0])
