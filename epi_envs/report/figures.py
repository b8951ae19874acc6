"""One look for every figure. None of them needs a screen or touches pyplot's state."""

import warnings
from io import BytesIO
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from epi_envs.files import atomic_write
from epi_envs.text.formatting import shortened

WIDTH, DPI = 10.0, 110
_LONGEST_LABEL = 32


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.4, title: str = ""
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `height` is that of one row, in inches."""
    figure = Figure(figsize=(WIDTH, rows * height + 0.5), dpi=DPI)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    FigureCanvasAgg(figure)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92", linewidth=0.8)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
        axes.locator_params(nbins=5)
    if title:
        figure.suptitle(plain(title))
    return figure, panels


def plain(text: str) -> str:
    """`text` so that matplotlib neither reads it as mathematics nor hides it from a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def short(name: str) -> str:
    """A `plain` name that leaves room for the plot."""
    return plain(shortened(name, _LONGEST_LABEL))


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    with warnings.catch_warnings():
        # The font lacks some scripts. The tables still show such a name.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # savefig would draw everything twice, once only to lay it out.
        FigureCanvasAgg(figure).print_png(buffer)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(png(figure))
