"""The ranked alerts, and the market around each."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from matplotlib.figure import Figure

from tickloom.features.anomaly.columns import FEATURE_SETS, LEVEL_1, SIDES
from tickloom.lake.codes import Action
from tickloom.lake.files import scan_frame
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.detector import HOURS_A_WEEK
from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, data_uri, new_figure
from tickloom.report.parts import Rank, Section
from tickloom.sql.connection import rows_of
from tickloom.venues import MINUTE, SECOND, iso_time, origin
from tickloom.workspace import Workspace

_LISTED = 25
_DRAWN = 6
_ALERTS = """
    SELECT symbol, date, epoch_ns(start_ts) AS start, epoch_ns(end_ts) AS stop, score, kind, order_ids, reason,
        alert_id, list_zip(features, feature_values, usual_values) AS features, count(*) OVER () AS total,
        date = max(date) OVER () AS is_latest
    FROM alerts WHERE venue = ? AND model_name = ? ORDER BY score DESC, symbol, start
"""
_COLOURS = {"bid": ACCENT, "ask": ALARM}
_ORDER_COLOUR = "#7c3aed"
_OF_ORDERS = ("spoofing", "layering", "flipping", "quote_stuffing")
_DRAWN_OF_LATEST = 2


def rate_text(record: AnomalyRecord) -> str:
    """Say how many alerts there were, beside the budget."""
    alerts = record.total("alerts")
    settings = record.settings
    if record.feature_set == LEVEL_1.name:
        unit = "hour"
        span = record.total("symbol_hours")
        budget = settings["alerts_per_hour"]
    else:
        unit = "week"
        span = record.total("symbol_hours") / HOURS_A_WEEK
        budget = settings["trade_alerts_per_week"]
    rate = f", {alerts / span:.2f} each against a budget of {budget:g}" if span else ""
    raised = f"{alerts:,.0f} {'alert' if alerts == 1 else 'alerts'}"
    left_out = ""
    if over := record.total("over_budget"):
        left_out = f"; {over:,.0f} lower ones were over the daily budget of {settings['alerts_per_day']:,}"
    return f"{spec_of(settings['detector']).title}: {raised} in {span:,.1f} symbol-{unit}s{rate}{left_out}"


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Rank all of a venue's alerts, and apart from them those of its latest day that the ranking leaves out."""
    for record in sorted(AnomalyRecord.load_all(workspace), key=lambda record: origin(record.venue) != "real"):
        query = f"FROM ({_ALERTS}) QUALIFY row_number() OVER (PARTITION BY is_latest ORDER BY score DESC) <= {_LISTED}"
        found = sorted(rows_of(connection, query, record.venue, record.model_name), key=lambda alert: -alert["score"])
        ranked = found[:_LISTED]
        latest = [alert for alert in found[_LISTED:] if alert["is_latest"]]
        for number, alert in enumerate([*ranked, *latest], 1):
            latest_above = sum(higher["is_latest"] for higher in found[: number - 1])
            is_drawn = number <= _DRAWN or (alert["is_latest"] and latest_above < _DRAWN_OF_LATEST)
            figure = _around(workspace, record, alert, number) if is_drawn else None
            alert |= {"number": number, "image": data_uri(figure) if figure else None}
        content = {
            "record": record,
            "origin": origin(record.venue),
            "rate": rate_text(record),
            "ranked": ranked,
            "latest": latest,
        }
        yield Section(f"Alerts, {record.venue}", Rank.ALERTS, content, "anomaly.html")


def _time_unit(margin: int) -> tuple[str, int]:
    """Choose the time axis's unit, and give its length in nanoseconds."""
    if margin < SECOND:
        return "Milliseconds", 10**6
    if margin < 5 * MINUTE:
        return "Seconds", SECOND
    return "Minutes", MINUTE


def _draw_book(prices: Any, sizes: Any, rows: pl.DataFrame, right_edge: float) -> None:
    for side, sign in zip(SIDES, (1, -1), strict=True):
        at_the_edge = rows.select(pl.lit(right_edge, pl.Float64).alias("x"), side, f"{side}_size").tail(1)
        steps = rows.select("x", side, f"{side}_size").extend(at_the_edge)
        prices.step(steps["x"], steps[side], where="post", color=_COLOURS[side], linewidth=1, label=f"Best {side}")
        sizes.step(steps["x"], steps[f"{side}_size"] * sign, where="post", color=_COLOURS[side], linewidth=1)
        cancels = rows.with_columns(pl.col(side).shift()).filter(pl.col(f"cancel_speed_{side}") > 0)
        label = "Cancel" if sign > 0 else ""  # once in the legend
        prices.scatter(cancels["x"], cancels[side], 16, INK, "x", linewidths=0.7, label=label, zorder=3)


def _draw_orders(prices: Any, path: Path, alert: dict[str, Any], unit_ns: int) -> None:
    """Draw each order of an alert at its price for as long as it stood, however deep in the book."""
    ts = pl.col("ts").cast(pl.Int64)
    is_involved = pl.col("order_id").is_in(pl.Series(alert["order_ids"], dtype=pl.UInt64).implode())
    is_add = pl.col("action") == Action.ADD
    x = (ts - alert["start"]) / unit_ns
    orders = (
        scan_frame(path)
        .filter(is_involved, ts.is_between(alert["start"], alert["stop"]))
        .group_by("order_id")
        .agg(
            price=(pl.col("price") / 10.0 ** pl.col("price_decimals")).filter(is_add).first(),
            since=x.min(),
            until=x.max(),
        )
        .drop_nulls()
        .collect()
    )
    ends = orders["price"], orders["since"], orders["until"]
    prices.hlines(*ends, _ORDER_COLOUR, linewidth=4, alpha=0.6, capstyle="round", label="Order involved", zorder=2)


def _draw_trade_sizes(sizes: Any, trades: pl.DataFrame) -> None:
    for side, sign in zip(SIDES, (-1, 1), strict=True):
        sizes.vlines(trades["x"], 0, trades[f"trade_size_{side}"].fill_null(0) * sign, _COLOURS[side], linewidth=0.8)


def _around(workspace: Workspace, record: AnomalyRecord, alert: dict[str, Any], number: int) -> Figure | None:
    has_book = record.feature_set == LEVEL_1.name
    partition = Partition(record.venue, alert["symbol"], alert["date"])
    path = Lake(workspace.lake).path(FEATURE_SETS[record.feature_set].table, partition)
    if not path.exists():
        return None
    length = alert["stop"] - alert["start"]
    margin = max(length, SECOND // 50 if has_book else 5 * MINUTE)
    ts = pl.col("ts").cast(pl.Int64)
    span = alert["start"] - margin, alert["stop"] + margin
    unit, unit_ns = _time_unit(margin)
    # The last event before the picture sets the book at its left edge.
    rows = (
        scan_frame(path)
        .filter(ts.shift(-1).fill_null(span[1]) >= span[0], ts <= span[1])
        .with_columns(x=(ts - alert["start"]) / unit_ns)
        .collect()
    )
    title = f"{number}. {partition.symbol}, {alert['kind'].replace('_', ' ')}, score {alert['score']:z.1f}"
    caption = f"{origin(record.venue).upper()} DATA"
    figure, (prices, sizes) = new_figure(title, caption, 3.8, 2, sharex=True, height_ratios=(3, 2))
    edges = [(edge - alert["start"]) / unit_ns for edge in span]
    trades = rows.drop_nulls("trade_price")
    if has_book:
        _draw_book(prices, sizes, rows, edges[1])
        if alert["kind"] in _OF_ORDERS and alert["order_ids"]:
            _draw_orders(prices, Lake(workspace.lake).path("events", partition), alert, unit_ns)
    else:
        _draw_trade_sizes(sizes, trades)
    prices.scatter(trades["x"], trades["trade_price"], 22 if has_book else 5, SECOND_ACCENT, label="Trade", zorder=4)
    for axes in (prices, sizes):
        axes.axvspan(0, length / unit_ns, color=MUTED, alpha=0.15, linewidth=0)
    sizes.axhline(0, color=MUTED, linewidth=0.6)
    prices.ticklabel_format(axis="y", useOffset=False)
    prices.set(ylabel="Price", xlim=edges)
    sizes.set(
        xlabel=f"{unit} from {iso_time(alert['start'])}",
        ylabel="Best size\nbid up, ask down" if has_book else "Size\nbuy up, sell down",
    )
    prices.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
