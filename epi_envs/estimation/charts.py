"""The fan chart."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epi_envs.calibration.forward_model import Array
from epi_envs.engine.problem.task import Task
from epi_envs.estimation.forecasts import HIGH, LOW, MEDIAN, with_totals
from epi_envs.estimation.nowcast import Nowcast
from epi_envs.report.figures import plain
from epi_envs.report.plots.style import grid, label, legend, time_label

_PAST_STEPS, _MOST_PANELS = 16, 6
_BLUE, _RED = "#0072b2", "#b2182b"
# The places among the quantiles of each band's ends, and its opacity.
_BANDS = {"95%": (LOW, HIGH, 0.15), "80%": (3, 19, 0.22), "50%": (6, 16, 0.3)}
_DOT = {"marker": "o", "markersize": 3.5, "linestyle": "none", "color": "black"}
_DOUBTED = _DOT | {"markersize": 5, "markerfacecolor": "white", "color": "#d55e00"}


def fan_chart(nowcast: Nowcast, found: dict[str, Array], title: str) -> Figure:
    """The last counts, and the quantiles that were `found` for the next. Strata are summed."""
    record, steps = nowcast.record, len(next(iter(found.values())))
    names = [name for name in dict.fromkeys(x.group for x in record.targets) if name in found]
    names = (names or list(found))[:_MOST_PANELS]
    shown = min(max(_PAST_STEPS, 2 * steps), len(record.counts) - nowcast.first_step)
    counts = with_totals(record, (record.counts / record.parts)[-shown:])
    doubted = with_totals(record, ((nowcast.doubt > 0.5) | (record.parts < 1))[-shown:] * 1.0)
    ahead = range(1 - shown, steps + 1)
    x = np.array([record.end_date(n) or record.today + n * record.length for n in ahead])
    past, future = x[:shown], x[shown:]
    figure, panels = grid(len(names), 2, height=2.9)
    keys = {"count": _DOT, "median": {"color": _BLUE, "marker": "."}}
    for name, axes in zip(names, panels, strict=True):
        own, unsure = found[name], doubted[name] > 0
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
        top = 1.05 * max(own[:, HIGH].max(), np.nanmax(counts[name], initial=0)) or 1
        if (room := _capacity(nowcast.task, name)) and room < 2 * top:
            keys["capacity"], top = {"color": _RED, "linestyle": "--"}, max(top, 1.05 * room)
            axes.axhline(room, **keys["capacity"])
        measure = next(each.measure for each in record.targets if name in (each.group, each.name))
        unit = f"in {record.days_a_step:.0f} day(s)" if measure.is_flow else "people"
        clock = "" if record.date else time_label(nowcast.task)
        label(axes, clock, "share" if measure.per else unit, name)
        axes.set_ylim(0, top)
        if record.date:
            axes.xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=7))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    figure.suptitle(plain(title), fontsize=11)
    legend(figure, keys)
    return figure


def _capacity(task: Task, name: str) -> float | None:
    report = next((each for each in task.reports if each.name == name), None)
    if report is None or report.capacity is None:
        return None
    return float(task.evaluate([report.capacity])[0])
