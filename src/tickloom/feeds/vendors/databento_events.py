"""Databento's records as events, whether they came from DBN or CSV."""

from collections.abc import Iterator

import polars as pl

from tickloom.feeds.base import Batch, RawFile
from tickloom.feeds.rows import Rows
from tickloom.feeds.sequences import (
    SnapshotStarts,
    flag_where,
    unsettled_within_an_instant,
    whole_instants,
    with_clears,
)
from tickloom.feeds.snapshots import SnapshotFeed
from tickloom.feeds.values import decode
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.venues import SECOND

_LAST = 128
_TOP_OF_BOOK = 64
_SNAPSHOT = 32
_MAYBE_BAD_BOOK = 4
_ACTIONS = {
    "a": Action.ADD.value,
    "c": Action.CANCEL.value,
    "m": Action.MODIFY.value,
    "r": Action.CLEAR.value,
    "t": Action.TRADE.value,
    "f": Action.FILL.value,
    "n": Action.NOTE.value,
}
_SIDES = {"b": BUY, "a": SELL, "n": None}
# Venues by publisher id, from 1.
_PUBLISHERS = "CME NASDAQ NASDAQ_BX NASDAQ_PSX BATS BATY EDGA EDGX XNYS XCIS XASE XCHI XCIS XCIS MEMX EPRL".split()
_US_STOCK_PUBLISHERS = set(range(2, len(_PUBLISHERS) + 1))  # all but CME
_INSTRUMENT = ["venue", "symbol"]


def level_names(depth: int) -> list[list[str]]:
    """Name the bid prices, bid sizes, ask prices and ask sizes."""
    return [[f"{part}_{level:02}" for level in range(depth)] for part in ("bid_px", "bid_sz", "ask_px", "ask_sz")]


def to_batches(file: RawFile, records: Iterator[Rows], has_orders: bool, depth: int) -> Iterator[Batch]:
    """Convert rows with Databento's column names, times in nanoseconds, natural prices and a ``symbol``."""
    snapshot_starts = SnapshotStarts(_INSTRUMENT, SECOND)
    books = SnapshotFeed(level_names(depth), _INSTRUMENT)
    content: tuple[str, ...]
    if has_orders:
        content = ("orders", "trades")
    elif depth:
        content = ("levels", "trades")
    else:
        content = ("trades",)
    for rows in whole_instants(map(_common, records)):
        publishers = set(rows.frame["publisher_id"].unique())
        like = "NASDAQ" if publishers <= _US_STOCK_PUBLISHERS else None
        if has_orders:
            events = _order_events(rows.frame)
            starts = snapshot_starts(rows.frame)
            events = with_clears(events, starts & (events["action"] != Action.CLEAR))
        else:
            action = (
                pl.when(pl.col("action") == Action.TRADE)
                .then("action")
                .otherwise(Action.BOOK.value if depth else Action.NOTE.value)
            )
            events = _events(rows.frame, action, pl.lit(0))
            if depth:
                events = books.events(rows, events)
        yield Batch(events, content, depth or None, like_venue=like, unit=rows.unit)


def _has(flag: int) -> pl.Expr:
    return (pl.col("flags") & flag) != 0


def _common(rows: Rows) -> Rows:
    publishers = rows.frame["publisher_id"]
    venues = {
        publisher: _PUBLISHERS[publisher - 1] if 0 < publisher <= len(_PUBLISHERS) else f"DATABENTO_{publisher}"
        for publisher in publishers.drop_nulls().unique()
    }
    return rows.with_columns(
        # A snapshot's ts_event can be days old; ts_recv is when it held.
        ts=pl.when(_has(_SNAPSHOT)).then("ts_recv").otherwise(pl.coalesce("ts_event", "ts_recv")),
        is_snapshot=_has(_SNAPSHOT),
        action=decode(rows, "action", _ACTIONS, "is not one of Databento's actions"),
        side=decode(rows, "side", _SIDES, "must be A, B or N"),
        venue=publishers.replace_strict(venues, default=None, return_dtype=pl.String),
    )


def _events(frame: pl.DataFrame, action: pl.Expr, flags: pl.Expr, **more: pl.Expr) -> pl.DataFrame:
    # On a trade, Databento's side is the aggressor's.
    resting_side = pl.when(pl.col("action") == Action.TRADE).then(-pl.col("side")).otherwise("side")
    return frame.select(
        *_INSTRUMENT,
        "ts",
        "line",
        "price",
        "size",
        action=action,
        side=resting_side,
        flags=flags,
        count_sequence_gap=_has(_MAYBE_BAD_BOOK),
        **more,
    )


def _order_events(frame: pl.DataFrame) -> pl.DataFrame:
    action = pl.col("action")
    # CME spreads one change over several sequence numbers; elsewhere each is a change of its own.
    ends_message = (pl.col("sequence") != pl.col("sequence").shift(-1).over(_INSTRUMENT)) & (pl.col("venue") != "CME")
    is_settled = _has(_LAST) | (ends_message & ~_has(_SNAPSHOT))
    flags = (
        pl.when(is_settled).then(0).otherwise(unsettled_within_an_instant(_INSTRUMENT))
        + flag_where(action == Action.FILL, Flag.ANNOUNCED)
        + flag_where(_has(_SNAPSHOT), Flag.RESTATED)
    )
    is_quote = _has(_TOP_OF_BOOK) & (action == Action.ADD)
    names_order = action.is_in([Action.ADD, Action.CANCEL, Action.MODIFY, Action.FILL]) | (pl.col("order_id") != 0)
    return _events(
        frame,
        pl.when(is_quote).then(Action.QUOTE.value).otherwise(action),
        flags,
        order_id=pl.when(names_order).then("order_id"),
    )
