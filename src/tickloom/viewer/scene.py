"""A period of the market, cut down to what a picture can show however many events it has."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.book.pauses import is_during
from tickloom.book.replay import Instrument, Replay
from tickloom.book.tables import quotes_frame, trades_frame
from tickloom.calendars import Span
from tickloom.compiled import Array, Floats, Ints
from tickloom.lake.columns import QUOTES, TRADES
from tickloom.lake.events import EventArrays
from tickloom.lake.files import open_parquet, scan_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.scaling import NO_VALUE, to_natural
from tickloom.tables.checkpoints import DEPTH
from tickloom.viewer.event_file import EventFile

COLUMNS = 500
MOST_POINTS = 1000  # of a line or a set of marks
_MOST_ROWS = 200
_MOST_REPLAYED = 1_000_000
_LEVELS_IN_VIEW = 10
_TS = pl.col("ts").cast(pl.Int64)


class _Samples(NamedTuple):
    """The book in the middle of each column, scaled, by column, side and level. ``quotes`` are all, or None."""

    prices: Ints
    sizes: Ints
    quotes: pl.DataFrame | None
    trades: pl.LazyFrame


@dataclass(frozen=True)
class Heatmap:
    """Sizes by side (bids first), row and column; NaN where nothing rests. Row 0 is centred on ``first_price``."""

    first_price: float
    row_height: float
    sizes: Array

    @property
    def darkest(self) -> float:
        """The size that gets the strongest colour. One huge order must not bleach the rest."""
        return float(np.nanquantile(self.sizes, 0.995))


@dataclass(frozen=True)
class Scene:
    """``quotes`` has ``ts, bid, ask``. ``trades`` has ``ts, aggressor, price, size`` and a ``count`` of merged."""

    prices: tuple[float, float]
    events: int
    heatmap: Heatmap | None
    quotes: pl.DataFrame
    trades: pl.DataFrame


def scene_of(events: EventFile, period: Span, marked: list[float], prices: tuple[float, float] | None = None) -> Scene:
    """Unless its ``prices`` are given, the picture reaches about ten levels deep, and to all ``marked`` ones."""
    start, end = period
    first = events.settled_until(events.row_at(start))
    last = events.row_at(end)
    times = start + ((np.arange(COLUMNS) + 0.5) * ((end - start) / COLUMNS)).astype(np.int64)
    samples = _from_overview(events, times) if last - first > _MOST_REPLAYED else None
    samples = samples or _replayed(events, first, last, times)
    is_unknown = (times <= events.info.first_ts) | (times > events.info.last_ts + 1)
    is_unknown |= is_during(times, [(gap[0], gap[1]) for gap in events.info.gaps])
    samples.prices[is_unknown] = NO_VALUE
    levels = to_natural(samples.prices, events.info.price_decimals)
    trades = _thinned(samples.trades.filter(_TS.is_between(start, end, closed="left")), period)
    prices = prices or _prices_in_view(levels, trades, marked)
    if samples.quotes is None or events.info.gaps:
        quotes = pl.DataFrame({"ts": times, "bid": levels[:, 0, 0], "ask": levels[:, 1, 0]}, nan_to_null=True)
    else:
        quotes = _to_the_edges(samples.quotes, (start, min(end, events.info.last_ts + 1)))
    count = events.seq_before(last) - (events.seq_before(first) if first else 0) if last else 0
    return Scene(prices, count, _heatmap(events, samples, prices), quotes, trades)


def column_of(period: Span) -> pl.Expr:
    """Number the picture's column that each ``ts`` lies in."""
    return ((_TS - period[0]) / (period[1] - period[0]) * COLUMNS).floor().alias("column")


def _replayed(events: EventFile, first: int, last: int, times: Ints) -> _Samples:
    replay = events.replay_at(first, DEPTH)
    top = {side: to_natural(np.array([replay.state(side)]), events.info.price_decimals) for side in ("bid", "ask")}
    opening = pl.DataFrame({"ts": [replay.state("clock")], **top}, nan_to_null=True)
    quotes = [schema_of(QUOTES).to_frame()]
    trades = [schema_of(TRADES).to_frame()]
    snapshots = []
    changes = 0
    for step in replay.run(map(EventArrays.from_frame, events.parts(first, last)), times):
        snapshots.append(step.kept_snapshots())
        changes += len(step.quotes)
        if changes <= MOST_POINTS and len(step.quotes):
            quotes.append(quotes_frame(step, events.instrument))
        if len(step.trades):
            trades.append(trades_frame(step, events.instrument))
    joined = snapshots[0].join_snapshots(snapshots)
    every_quote = pl.concat([opening, pl.concat(quotes).select(_TS, "bid", "ask")]) if changes <= MOST_POINTS else None
    return _Samples(joined.prices, joined.sizes, every_quote, pl.concat(trades).lazy())


def _from_overview(events: EventFile, times: Ints) -> _Samples | None:
    """Take the stored snapshot before each time."""
    if events.overview is None or events.trades is None or not events.overview.exists():
        return None
    with open_parquet(events.overview) as file:
        if not events.has_made(file):
            return None
        overview = pl.DataFrame(file.read())
    taken = overview[np.maximum(overview["ts"].to_numpy().searchsorted(times, side="right") - 1, 0)]
    prices, sizes = (
        np.frombuffer(b"".join(taken[name]), np.int64).reshape(len(times), 2, DEPTH).copy()
        for name in ("prices", "sizes")
    )
    return _Samples(prices, sizes, None, scan_frame(events.trades))


def _to_the_edges(quotes: pl.DataFrame, period: Span) -> pl.DataFrame:
    clipped = quotes.with_columns(pl.col("ts").clip(lower_bound=period[0]))
    lines = pl.concat([clipped, clipped.tail(1).with_columns(ts=pl.lit(period[1], pl.Int64))])
    return lines if period[0] < period[1] else lines.clear()


def _thinned(trades: pl.LazyFrame, period: Span) -> pl.DataFrame:
    """Where trades are too many, those of a column and an aggressor become one, at the worst price paid."""
    rows = trades.select(_TS, "aggressor", "price", "size").drop_nulls("price").collect()
    if rows.height <= MOST_POINTS:
        return rows.with_columns(count=1)
    price = pl.col("price")
    extreme = pl.when(pl.col("aggressor").first() == "sell").then(price.arg_min()).otherwise(price.arg_max())
    merged = rows.group_by(column_of(period), "aggressor").agg(
        pl.col("ts", "price").get(extreme), pl.col("size").sum(), count=pl.len()
    )
    return merged.drop("column").sort("ts")


def _prices_in_view(levels: Floats, trades: pl.DataFrame, marked: list[float]) -> tuple[float, float]:
    """Crossed books and very wide ones, as before the open, would leave the rest a thin line."""
    wanted = [*marked, *trades["price"]]
    spreads = levels[:, 1, 0] - levels[:, 0, 0]
    if (spreads >= 0).any():
        usual = levels[(spreads >= 0) & (spreads <= 5 * np.median(spreads[spreads >= 0]))]
        bids = usual[:, 0, :_LEVELS_IN_VIEW]
        asks = usual[:, 1, :_LEVELS_IN_VIEW]
        reach = np.median(np.nanmax(asks, axis=1) - asks[:, 0] + bids[:, 0] - np.nanmin(bids, axis=1)) / 2
        reach = min(reach, max(20 * np.median(asks[:, 0] - bids[:, 0]), 0.002 * abs(asks[0, 0])))
        wanted += [bids[:, 0].min() - reach, asks[:, 0].max() + reach]
    else:
        shown = levels[:, :, :_LEVELS_IN_VIEW]
        wanted += shown[~np.isnan(shown)].tolist()
    low = float(min(wanted, default=0))
    high = float(max(wanted, default=1))
    margin = 0.05 * (high - low) or 0.001 * abs(high) or 1
    return low - margin, high + margin


def _heatmap(events: EventFile, samples: _Samples, prices: tuple[float, float]) -> Heatmap | None:
    """A row is one tick, or as many as keep the rows few. The tick is the step that the prices in view share."""
    unit = 10.0**events.info.price_decimals
    low, high = (price * unit for price in prices)
    is_shown = (samples.prices != NO_VALUE) & (samples.sizes > 0) & (samples.prices >= low) & (samples.prices <= high)
    if not is_shown.any():
        return None
    columns, sides, _ = np.nonzero(is_shown)
    scaled = samples.prices[is_shown]
    lowest = int(scaled.min())
    tick = int(np.gcd.reduce(scaled)) or 1
    tick = min(tick, max(1, int((high - low) / 20)))  # two or three levels say little about the tick
    height = tick * max(1, int(np.ceil((scaled.max() - lowest) / tick / _MOST_ROWS)))
    rows = (scaled - lowest) // height
    sizes = np.zeros((2, rows.max() + 1, COLUMNS), np.float32)
    np.add.at(sizes, (sides, rows, columns), to_natural(samples.sizes[is_shown], events.info.size_decimals))
    sizes[sizes == 0] = np.nan
    return Heatmap((lowest + (height - tick) / 2) / unit, height / unit, sizes)


def compile_replay() -> None:
    """Compile or load the book's loops, so that the first picture does not wait for them."""
    replay = Replay(Instrument(), times=np.zeros(1, np.int64))
    orders = pl.DataFrame({name: [1] * 200 for name in EventArrays._fields})  # enough to make the index grow
    orders = orders.with_columns(order_id=pl.int_range(pl.len()), ts=-1, flags=0)
    deque(replay.run([EventArrays.from_frame(orders)]), maxlen=0)
