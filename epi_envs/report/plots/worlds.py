"""Each policy's gain in each world."""

import numpy as np
from matplotlib.figure import Figure

from epi_envs.report.figures import new_figure, short
from epi_envs.report.opening import Gains


def gains_by_world(gains: Gains) -> Figure:
    """A map and not bars, since one gain far below 0 would flatten all the others."""
    worlds = list(next(iter(gains.values())))
    values = np.array([[each.value for each in row.values()] for row in gains.values()], float)
    figure, (axes,) = new_figure(height=0.3 + 0.48 * len(gains))
    axes.pcolormesh(values, cmap="RdBu", vmin=-1.4, vmax=1.4, edgecolors="white", linewidth=1.5)
    for row, by_world in enumerate(gains.values()):
        for column, (gain, interval) in enumerate(by_world.values()):
            ink = "white" if abs(gain or 0) > 0.85 else "black"
            texts = _short(gain), " to ".join(map(_short, interval or ()))
            for text, drop, size in zip(texts, (0.38, 0.76), (10.5, 6.5), strict=True):
                place = column + 0.5, row + drop
                axes.text(*place, text, size=size, color=ink, ha="center", va="center")
    axes.set_xticks(np.arange(len(worlds)) + 0.5, [name.replace("-", "\n") for name in worlds])
    axes.set_yticks(np.arange(len(gains)) + 0.5, [short(name) for name in gains])
    axes.xaxis.tick_top()
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(False)
    return figure


def _short(gain: float | None) -> str:
    return "-" if gain is None else f"{gain:z.{2 if abs(gain) < 10 else 0}f}".replace("-", "−")
