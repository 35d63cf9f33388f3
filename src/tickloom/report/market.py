"""The market around an alert as a still picture, for the report and for a case's file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure
from tickloom.venues import MINUTE, SECOND, iso_time, origin
from tickloom.verdicts.record import RaisedAlert
from tickloom.viewer.event_file import EventFile
from tickloom.viewer.involved import Involved
from tickloom.viewer.scene import Heatmap, scene_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDES = (("bid", ACCENT, "Blues"), ("ask", ALARM, "Oranges"))
_LIVES = ((False, "#b79cf2", 2.5, "Order involved"), (True, "#5b21b6", 4, "Suspect order"))
_TRADES = (("buy", "^", "Bought"), ("sell", "v", "Sold"), (None, "o", "Trade"))


def market_figure(title: str, alert: RaisedAlert, events: EventFile, involved: Involved, period: Span) -> Figure:
    """Draw the depth, the spread, the trades and the orders involved. Time runs from the alert's start."""
    lives = involved.lives(period)
    scene = scene_of(events, period, lives["price"].to_list())
    unit, unit_ns = _time_unit(period[1] - period[0])
    figure, axes = new_figure(title, f"{origin(alert.venue).upper()} DATA", 4.2)

    def x(times: pl.Series) -> pl.Series:
        return (times - alert.start_ts) / unit_ns

    left, right = x(pl.Series(period))
    if scene.heatmap:
        _draw_depth(figure, axes, scene.heatmap, (left, right))
    for side, colour, _ in _SIDES if events.has_book else ():
        axes.step(x(scene.quotes["ts"]), scene.quotes[side], where="post", color=colour, lw=1.2, label=f"Best {side}")
    for is_suspect, colour, width, label in _LIVES:
        stays = lives.filter(is_suspect=is_suspect)
        if stays.height:
            ends = stays["price"], x(stays["since"]), x(stays["until"])
            axes.hlines(*ends, colour, linewidth=width, capstyle="round", label=label, zorder=3)
    largest = scene.trades["size"].fill_null(0).to_numpy().max(initial=0) or 1
    for aggressor, marker, label in _TRADES:
        trades = scene.trades.filter(pl.col("aggressor").eq_missing(aggressor))
        if trades.height:
            areas = 14 + 70 * (trades["size"].fill_null(0) / largest).sqrt()
            colour = SECOND_ACCENT if aggressor == "buy" else INK
            axes.scatter(x(trades["ts"]), trades["price"], areas, colour, marker=marker, lw=0, label=label, zorder=4)
    for edge in x(pl.Series([alert.start_ts, alert.end_ts])):
        axes.axvline(edge, color=MUTED, linewidth=0.8, linestyle="--")
    axes.grid(visible=scene.heatmap is None)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlim=(left, right), ylim=scene.prices, xlabel=f"{unit} from {iso_time(alert.start_ts)}", ylabel="Price")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(frameon=False, fontsize=9, loc="outside lower center", ncols=7)
    return figure


def _time_unit(length: int) -> tuple[str, int]:
    """Choose the time axis's unit, and give its length in nanoseconds."""
    if length < 2 * SECOND:
        return "Milliseconds", 10**6
    if length < 10 * MINUTE:
        return "Seconds", SECOND
    return "Minutes", MINUTE


def _draw_depth(figure: Figure, axes: Any, heatmap: Heatmap, edges: tuple[float, float]) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, PowerNorm

    bottom = heatmap.first_price - heatmap.row_height / 2
    extent = (*edges, bottom, bottom + heatmap.sizes.shape[1] * heatmap.row_height)
    norm = PowerNorm(0.5, 0, heatmap.darkest)
    for (side, _, colours), sizes in zip(_SIDES, heatmap.sizes, strict=True):
        shades = ListedColormap(colormaps[colours](np.linspace(0.05, 0.75, 64)))
        image = axes.imshow(sizes, shades, norm, aspect="auto", interpolation="nearest", origin="lower", extent=extent)
        bar = figure.colorbar(image, ax=axes, pad=0.01, aspect=30)
        bar.ax.set_title(f"{side.capitalize()}\nsize", fontsize=8)
        bar.ax.tick_params(labelsize=8)
