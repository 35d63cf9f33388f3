"""A currency pair's fixes, and its market around them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import duckdb
import numpy as np
import polars as pl

from tickloom.features.fix.columns import DYNAMICS
from tickloom.features.fix.window import WATCHED, window_warning
from tickloom.report.figures import ACCENT, ALARM, new_figure
from tickloom.report.parts import Part
from tickloom.venues import origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_PAIR = "venue || ':' || symbol = ?"
_ERRORS = f"""
    SELECT method, count(*), avg(error_pips), avg(abs(error_pips)), max(abs(error_pips))
    FROM fixes WHERE {OF_PAIR} GROUP BY method ORDER BY method = 'published', method
"""
_ENTRIES = f"""
    SELECT least(greatest(ticks_from_best, -1), 10) AS level,
        quantile_cont(size, [0.1, 0.5, 0.9]) AS sizes, count(*) AS n
    FROM (FROM orders WHERE {OF_PAIR}) AS placed
    JOIN (FROM fixes WHERE method = 'twap_mid') AS fix USING (venue, symbol, date)
    WHERE epoch_ns(placed.ts) - epoch_ns(fix.ts) BETWEEN -{WATCHED}e9 AND {{half}}e9 AND ticks_from_best NOTNULL
    GROUP BY level ORDER BY level
"""
_TITLES = ("Events", "Spread, pips", "Volatility, pips", "Trades", "Total size", "Mean size")
_MOST_MISSING = 20


def select(connection: duckdb.DuckDBPyConnection, query: str, instrument: str) -> pl.DataFrame:
    """Run a query whose one parameter is the instrument."""
    return pl.DataFrame(connection.sql(query, params=[instrument]).to_arrow_table())


def part(connection: duckdb.DuckDBPyConnection, instrument: str, half: int) -> Part:
    """Tabulate each method's error, list the days without a fix, and draw the market around the fix."""
    rows = []
    for method, days, *errors in select(connection, _ERRORS, instrument).rows():
        is_reference = method == "twap_mid"
        cells = ["" if error is None or is_reference else f"{error:.3f}" for error in errors]
        rows.append([method, str(days), *cells])
    query = f"SELECT date, reason FROM missing_fixes WHERE {OF_PAIR} ORDER BY date DESC LIMIT {_MOST_MISSING}"
    missing = [f"No fix on {date}: {reason}" for date, reason in select(connection, query, instrument).rows()]
    figures = {"dynamics": _dynamics(connection, instrument, half), "entries": _entries(connection, instrument, half)}
    caption = "Each method less the mean mid, in pips. wmr approximates WMR's method from this one venue."
    dates = select(connection, f"SELECT DISTINCT date FROM fixes WHERE {OF_PAIR}", instrument)["date"]
    if warning := window_warning(dates, 2 * half):
        caption += f" {warning}."
    table = ["", "Days", "Mean error", "Mean absolute", "Largest"], rows
    drawn = {name: figure for name, figure in figures.items() if figure}
    return Part("Fixes", caption, table, figures=drawn, skipped=missing)


def _dynamics(connection: duckdb.DuckDBPyConnection, instrument: str, half: int) -> Figure | None:
    query = f"FROM daily_pattern_fix WHERE {OF_PAIR} AND abs(seconds_from_fix) <= 3600 ORDER BY seconds_from_fix"
    rows = select(connection, query, instrument)
    shown = [(name, title) for name, title in zip(DYNAMICS, _TITLES, strict=True) if rows[name].count()]
    if not shown:
        return None
    basis = f"{origin(instrument).upper()} DATA"
    count = len(shown)
    figure, axes = new_figure(
        "Each ten seconds, across days", basis, 0.8 + 1.15 * count, count, 2, sharex=True, squeeze=False
    )
    for (name, title), row in zip(shown, axes, strict=True):
        for panel, column in zip(row, (name, f"{name}_variance"), strict=True):
            panel.axvspan(-half / 60, half / 60, color=ALARM, alpha=0.1, linewidth=0)
            panel.plot(rows["seconds_from_fix"].to_numpy() / 60, rows[column].to_numpy(), color=ACCENT, linewidth=0.8)
        row[0].set_ylabel(title, fontsize=9)
    for at, title in enumerate(("Mean", "Variance")):
        axes[0, at].set_title(title, fontsize=10)
        axes[-1, at].set_xlabel("Minutes from the fix")
    return figure


def _entries(connection: duckdb.DuckDBPyConnection, instrument: str, half: int) -> Figure | None:
    rows = select(connection, _ENTRIES.format(half=half), instrument)
    if rows.is_empty():
        return None
    title = "Orders placed from ten minutes before the fix, by their level"
    figure, (sizes, counts) = new_figure(title, f"{origin(instrument).upper()} DATA", 2.8, columns=2)
    low, middle, high = np.transpose(rows["sizes"].to_list())
    sizes.errorbar(rows["level"], middle, [middle - low, high - middle], fmt="o", color=ACCENT, markersize=4)
    counts.bar(rows["level"], rows["n"], color=ACCENT)
    for axes, label in ((sizes, "Size: median, 10% to 90%"), (counts, "Orders")):
        axes.set(xlabel="Ticks behind the best price", ylabel=label)
        axes.set_xticks(rows["level"], [{-1: "ahead", 10: "10+"}.get(level, level) for level in rows["level"]])
    return figure
