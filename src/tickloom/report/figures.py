"""A common look for figures, and embedding them in a page."""

from __future__ import annotations

import base64
import io
import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK = "#1f2933"
ACCENT = "#1f6fb2"
ALARM = "#c2410c"
MUTED = "#8a94a0"
SECOND_ACCENT = "#0f8a6c"


def new_figure(
    title: str, caption: str, height: float, rows: int = 1, columns: int = 1, **grid: Any
) -> tuple[Figure, Any]:
    """Make a figure whose ``caption`` says what its data is, so that it says so wherever it is copied."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, height), dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, **grid)
    figure.suptitle(f"{title}  |  {caption}", x=0.01, ha="left", fontsize=11, color=INK, parse_math=False)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e9ed", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
    return figure, axes


def time_axis(axes: Any) -> None:
    """Label the x axis with short dates and times."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def data_uri(figure: Figure) -> str:
    """Return a figure as a PNG that a page can embed."""
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's own text shows such a symbol
        figure.savefig(png, format="png", metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
