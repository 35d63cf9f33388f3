"""The tables that every partition gets: quotes, trades, orders and books."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import polars as pl

from tickloom.book import tables
from tickloom.book.pauses import during, is_during
from tickloom.book.replay import FRAME_ROWS, Replay
from tickloom.calendars import Span
from tickloom.compiled import Array
from tickloom.lake import columns
from tickloom.lake.events import broken_trades
from tickloom.lake.files import Footer, read_footer, write_frame, writing_table
from tickloom.lake.frames import schema_of
from tickloom.lake.scaling import NO_VALUE
from tickloom.settings import BookSettings, parse_duration
from tickloom.tables.builder import TableBuilder
from tickloom.tables.stored import StoredPartition
from tickloom.venues import AUCTION, origin


@dataclass(frozen=True)
class Market(TableBuilder):
    """The tables of one replay."""

    with_orders: bool = True  # the largest of its tables

    @property
    def tables(self) -> tuple[str, ...]:
        orders = ("orders",) if self.with_orders else ()
        return ("quotes", "trades", *orders, "quality", "partitions", "sessions")

    def depends_on(self, stored: StoredPartition) -> object:
        return stored.phases, stored.venue.calendar

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        auctions = stored.venue.pauses(stored.partition.date, AUCTION)
        in_auctions = Counter[str]()
        recording = stored.recording()
        instrument = recording.instrument
        replay = Replay(instrument, step_rows=FRAME_ROWS)
        broken = broken_trades(stored.path("events")) if "broken_trade" in stored.info.counts else []
        with ExitStack() as stack:
            streamed = {"quotes": columns.QUOTES, "trades": columns.TRADES, "orders": columns.ORDERS}
            out = {
                table: stack.enter_context(writing_table(stored.path(table), schema_of(streamed[table]), footer))
                for table in streamed
                if table in self.tables
            }
            for step in replay.run(recording.batches()):
                out["quotes"].write(tables.quotes_frame(step, instrument))
                trades = tables.trades_frame(step, instrument, broken)
                if auctions:
                    trades = _with_crosses(trades, auctions)
                    in_auctions += _crossed_or_locked(step.quotes[is_during(step.quotes["ts"], auctions)])
                out["trades"].write(trades)
                if self.with_orders:
                    out["orders"].write(tables.orders_frame(step.orders, instrument))
            if self.with_orders:
                out["orders"].write(tables.orders_frame(replay.open_orders(), instrument))
        rolls = {"contract_roll": len(stored.info.contracts) - 1} if stored.info.contracts else {}
        quality = {check: count - in_auctions[check] for check, count in replay.quality().items()}
        if auctions:
            quality["crossed_in_auction"] = in_auctions.total()
        counts = sorted((quality | stored.info.counts | rolls).items())
        write_frame(stored.path("quality"), pl.DataFrame(counts, schema_of(columns.QUALITY), orient="row"), footer)
        write_frame(stored.path("partitions"), _partition_row(stored, recording.tz), footer)
        write_frame(stored.path("sessions"), _phases(stored), footer)


def _with_crosses(trades: pl.DataFrame, auctions: Sequence[Span]) -> pl.DataFrame:
    """A trade that ends an auction has no aggressor, whatever the feed makes of it."""
    is_cross = during(auctions) & (pl.col("kind") == "regular")
    return trades.with_columns(
        kind=pl.when(is_cross).then(pl.lit("cross")).otherwise("kind"), aggressor=pl.when(~is_cross).then("aggressor")
    )


def _crossed_or_locked(quotes: Array) -> Counter[str]:
    quotes = quotes[quotes["ask"] != NO_VALUE]
    return Counter(
        crossed_book=int((quotes["bid"] > quotes["ask"]).sum()), locked_book=int((quotes["bid"] == quotes["ask"]).sum())
    )


def _phases(stored: StoredPartition) -> pl.DataFrame:
    rows = [(*phase, stored.venue.calendar) for phase in stored.phases]
    return pl.DataFrame(rows, list(columns.SESSIONS), orient="row").cast(schema_of(columns.SESSIONS))


def _partition_row(stored: StoredPartition, tz: str) -> pl.DataFrame:
    about = dataclasses.asdict(stored.info) | {
        "origin": origin(stored.partition.venue),
        "tz": tz,
        "events": stored.info.rows,
        "files": ", ".join(Path(source).name for source in stored.info.sources),
    }
    return pl.DataFrame({name: [about[name]] for name in columns.PARTITIONS}).cast(schema_of(columns.PARTITIONS))


@dataclass(frozen=True)
class Books(TableBuilder):
    """A ``depth`` or ``every`` asked for once holds until the partition's events or the settings change."""

    tables: ClassVar[tuple[str, ...]] = ("books",)
    depth: int | None = None
    every: str | None = None

    def applies_to(self, stored: StoredPartition) -> bool:
        return stored.has_quotes

    def depends_on(self, stored: StoredPartition) -> object:
        return stored.settings.books.model_dump()

    def is_fresh(self, stored: StoredPartition) -> bool:
        if not super().is_fresh(stored):
            return False
        is_asked = self.depth is not None or self.every is not None
        return not is_asked or books_as_built(stored) == self.wanted(stored)

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        wanted = self.wanted(stored)
        recording = stored.recording()
        if wanted.every == "event":
            replay = Replay(recording.instrument, depth=wanted.depth, every_event=True, step_rows=FRAME_ROWS)
        else:
            times = recording.clock(parse_duration(wanted.every))
            replay = Replay(recording.instrument, depth=wanted.depth, times=times)
        schema = schema_of(columns.book_columns(wanted.depth))
        with writing_table(stored.path("books"), schema, footer | {"books": wanted.model_dump()}) as books:
            for step in replay.run(recording.batches()):
                if len(step.snapshots):
                    books.write(tables.books_frame(step, recording.instrument))

    def wanted(self, stored: StoredPartition) -> BookSettings:
        usual = stored.settings.books
        return BookSettings(depth=self.depth or usual.depth, every=self.every or usual.every)


def books_as_built(stored: StoredPartition) -> BookSettings | None:
    """Return the depth and the interval of a partition's books, if it has any."""
    footer = read_footer(stored.path("books"))
    return BookSettings(**footer["books"]) if footer else None
