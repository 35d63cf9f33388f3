"""One partition, as a feature or a label sees it."""

import copy
import datetime
from functools import cached_property

import numpy as np
import polars as pl

from tickloom.book.pauses import is_during
from tickloom.code.version import code_version
from tickloom.compiled import Ints
from tickloom.errors import UsageError
from tickloom.lake.columns import book_columns
from tickloom.lake.frames import NANOSECONDS, as_shown, schema_of
from tickloom.settings import parse_duration
from tickloom.tables.stored import StoredPartition

Duration = str | datetime.timedelta
_LEAST_INTERVAL = 1_000_000
_TS = pl.col("ts").cast(pl.Int64)
_END_TS = pl.col("end_ts").cast(pl.Int64)


def nanoseconds(duration: Duration, what: str) -> int:
    """Convert ``10s``, ``-10s``, ``0s`` or a timedelta."""
    if isinstance(duration, datetime.timedelta):
        return duration // datetime.timedelta(microseconds=1) * 1000
    if not isinstance(duration, str):
        raise UsageError(f'{what} must be a duration such as "10s", not {duration!r}')
    try:
        length = 0 if duration in ("0s", "0ms") else parse_duration(duration.removeprefix("-"))
    except ValueError as error:
        raise UsageError(f"{what}: {error}") from None
    return -length if duration.startswith("-") else length


def interval(every: Duration) -> int:
    """Convert the interval of a clock."""
    length = nanoseconds(every, "every")
    if length < _LEAST_INTERVAL:
        raise UsageError(f"every must be 1ms or more, not {every!r}")
    return length


class Day:
    """One symbol on one venue on one date. Its tables are read when they are first asked for.

    Attributes:
        venue: The venue's name, such as ``NASDAQ``.
        symbol: The instrument.
        date: The venue's trading date.
    """

    def __init__(self, stored: StoredPartition, every: int) -> None:
        self.venue = stored.partition.venue
        self.symbol = stored.partition.symbol
        self.date = stored.partition.date
        self._stored = stored
        self._every = every
        self._tables: dict[str, pl.DataFrame] = {}  # whole, and shared with the copies that are cut short
        self._cut: int | None = None  # the first time that it does not show
        self._may_look_ahead = True

    def __repr__(self) -> str:
        return f"Day({self._stored.partition})"

    @property
    def events(self) -> pl.DataFrame:
        """The vendor's rows, as in the ``events`` view."""
        return self._before_cut("events")

    @property
    def quotes(self) -> pl.DataFrame:
        """Each change of the top of the book, as in the ``quotes`` view."""
        return self._before_cut("quotes")

    @property
    def books(self) -> pl.DataFrame:
        """The book's levels, as in the ``books`` view: at the depth and interval of the settings."""
        return self._before_cut("books")

    @property
    def trades(self) -> pl.DataFrame:
        """Each trade, as in the ``trades`` view. ``broken`` is known only later, so no feature may use it."""
        trades = self._before_cut("trades")
        if self._cut is None or not trades["broken"].any():
            return trades
        voided = self.events.filter(action="break")["trade_id"].implode()
        known = self.events.filter(pl.col("trade_id").is_in(voided))["seq"].implode()
        return trades.with_columns(broken=pl.col("broken") & pl.col("seq").is_in(known))

    @property
    def orders(self) -> pl.DataFrame:
        """Each order, as in the ``orders`` view. How it ended is known at ``end_ts``, and not at ``ts``."""
        orders = self._table("orders")
        if self._cut is None:
            return orders.clone()
        has_ended = self._cut > _END_TS
        still_open = orders.filter(self._cut > _TS, ~has_ended.fill_null(False)).sort("seq")
        unknown = {name: pl.lit(None, orders.schema[name]) for name in ("filled", "end_ts", "lifetime_ns")}
        return pl.concat([orders.filter(has_ended), still_open.with_columns(outcome=pl.lit("open"), **unknown)])

    @property
    def ticks(self) -> pl.Series:
        """The study's clock: the multiples of its interval that lie in the venue's hours and in the data."""
        return pl.Series("ts", self._times).cast(NANOSECONDS)

    def mid(self, after: Duration = "0s") -> pl.Series:
        """Return the mid price for each tick.

        Args:
            after: How long after the tick, such as ``"10s"``. A feature may only look back, as with ``"-10s"``.

        Returns:
            The mean of the last best bid and ask strictly before that time. It is null where a side is empty, and
            where the data has ended.
        """
        shift = nanoseconds(after, "after")
        if shift > 0 and not self._may_look_ahead:
            raise UsageError(f"it looks ahead: mid(after={after!r}) is for labels")
        times = self._times + shift
        is_known = times <= (self._stored.info.last_ts if self._cut is None else self._cut)
        is_known &= ~is_during(times, self._stored.pauses)
        for start, end in self._stored.info.gaps:
            is_known &= (times <= start) | (times > end)
        # Unrounded, two equal mids could differ in their last bit, and one would seem to rise.
        mid = ((pl.col("bid") + pl.col("ask")) / 2).round(self._stored.info.price_decimals + 1)
        mids = last_before(self.quotes.select("ts", mid=mid), times)
        return mids.select(pl.when(pl.Series(is_known)).then("mid"))["mid"]

    @cached_property
    def _clock(self) -> Ints:
        start, end = self._stored.period
        times = self._stored.recording().trading_clock(self._every)
        return times[(start <= times) & (times < end)]

    @property
    def _times(self) -> Ints:
        return self._clock if self._cut is None else self._clock[self._clock <= self._cut]

    def _before_cut(self, name: str) -> pl.DataFrame:
        table = self._table(name)
        if self._cut is None:
            return table.clone()  # so that a change in place reaches no other feature
        if table["ts"].is_sorted():
            return table.head(table["ts"].cast(pl.Int64).search_sorted(self._cut))
        return table.filter(self._cut > _TS)

    def _table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            keys = {"venue": pl.lit(self.venue), "symbol": pl.lit(self.symbol), "date": pl.lit(self.date)}
            rows = _read(self._stored, name)
            self._tables[name] = rows.with_columns(**keys).select(*keys, *rows.columns)
        return self._tables[name]


def day_version() -> str:
    """Digest all that a day offers, since only users' code names some of it."""
    members = [member for name, member in vars(Day).items() if not name.startswith("_")]
    return code_version(*(getattr(member, "fget", member) for member in members))


def seen_by_feature(day: Day) -> Day:
    """Return a copy whose mid cannot be asked for ahead of a tick."""
    seen = copy.copy(day)
    seen._may_look_ahead = False
    return seen


def cut_short(day: Day, cut: int) -> Day:
    """Return the day as it stood when nothing of the time ``cut`` or later had happened."""
    short = copy.copy(day)
    short._cut = cut
    return short


def last_before(rows: pl.DataFrame, times: Ints, *, or_at: bool = False) -> pl.DataFrame:
    """Give each time the columns of the last row strictly before it. A row with no ``ts`` reaches no time."""
    ordered = rows.drop_nulls("ts").sort("ts", maintain_order=True)
    found = np.searchsorted(ordered["ts"].cast(pl.Int64).to_numpy(), times, "right" if or_at else "left") - 1
    return ordered.select(pl.exclude("ts").gather(pl.Series(found).replace(-1, None)))


def _read(stored: StoredPartition, table: str) -> pl.DataFrame:
    if table == "books" and not stored.has_quotes:
        return schema_of(book_columns(stored.settings.books.depth)).to_frame()
    rows = stored.read(table)
    return as_shown(rows) if table == "events" else rows
