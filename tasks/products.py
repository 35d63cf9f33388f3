"""What can be built from a partition's events, and what each build depends on."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import polars as pl

from tickloom.book import tables
from tickloom.book.recording import Recording, venue_of
from tickloom.book.replay import FRAME_ROWS, Replay
from tickloom.errors import UsageError, suggest
from tickloom.lake import columns
from tickloom.lake.events import BATCH_ROWS, EventsInfo, broken_trades
from tickloom.lake.files import Footer, read_footer, write_frame, writing_table
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.settings import BookSettings, Settings, parse_duration
from tickloom.venues import Venue, origin


@dataclass(frozen=True)
class Target:
    """A partition that has events."""

    lake: Lake
    partition: Partition
    info: EventsInfo
    settings: Settings

    @cached_property
    def venue(self) -> Venue:
        return venue_of(self.partition, self.info, self.settings)

    @property
    def instrument(self) -> str:
        return f"{self.partition.venue}:{self.partition.symbol}"

    @cached_property
    def period(self) -> tuple[int, int]:
        """The part of the venue's hours that its events cover, with the end left out. It may be empty."""
        opens, closes = self.venue.session(self.partition.date)
        return max(opens, self.info.first_ts), min(closes, self.info.last_ts + 1)

    @property
    def lineage(self) -> dict[str, object]:
        """What a run records of a partition that it read."""
        return {"partition": str(self.partition), "files": self.info.sources, "events": self.info.fingerprint}

    def path(self, table: str) -> Path:
        return self.lake.path(table, self.partition)

    def recording(self, batch_rows: int = BATCH_ROWS) -> Recording:
        return Recording.from_lake(self.lake, self.partition, self.settings, batch_rows)


class Product(ABC):
    """Tables that are built together. Their footers hold the fingerprint of the build."""

    code: ClassVar[tuple[str, ...]] = ()
    reads: ClassVar[tuple[str, ...]] = ()  # tables of earlier products

    @property
    @abstractmethod
    def tables(self) -> tuple[str, ...]:
        """The tables that it writes."""

    def applies_to(self, target: Target) -> bool:
        return True

    def depends_on(self, target: Target) -> object:
        """Return what the tables depend on besides the events, the venue's rules and the code."""
        return None

    def for_job(self, target: Target) -> "Product":
        """Return this product with only what a worker needs for one target."""
        return self

    @abstractmethod
    def build(self, target: Target, footer: Footer) -> None:
        """Write the tables."""

    def fingerprint(self, target: Target) -> str:
        code = code_version("book/*.py", "lake/*.py", "tasks/products.py", *self.code)
        rules = target.venue.tz, target.venue.ticks(target.partition.symbol)
        return fingerprint(target.info.fingerprint, rules, self.depends_on(target), code)

    def is_fresh(self, target: Target) -> bool:
        wanted = self.fingerprint(target)
        return all((read_footer(target.path(table)) or {}).get("fingerprint") == wanted for table in self.tables)


@dataclass(frozen=True)
class Market(Product):
    with_orders: bool = True  # the largest of its tables

    @property
    def tables(self) -> tuple[str, ...]:
        return ("quotes", "trades", *["orders"] * self.with_orders, "quality", "partitions")

    def build(self, target: Target, footer: Footer) -> None:
        recording, info = target.recording(), target.info
        replay, instrument = Replay(recording.instrument, step_rows=FRAME_ROWS), recording.instrument
        broken = broken_trades(target.path("events")) if "broken_trade" in info.counts else []
        with ExitStack() as stack:
            stored = {"quotes": columns.QUOTES, "trades": columns.TRADES, "orders": columns.ORDERS}
            out = {
                table: stack.enter_context(writing_table(target.path(table), schema_of(stored[table]), footer))
                for table in stored
                if table in self.tables
            }
            for step in replay.run(recording.batches()):
                out["quotes"].write(tables.quotes_frame(step, instrument))
                out["trades"].write(tables.trades_frame(step, instrument, broken))
                if self.with_orders:
                    out["orders"].write(tables.orders_frame(step.orders, instrument))
            if self.with_orders:
                out["orders"].write(tables.orders_frame(replay.open_orders(), instrument))
        counts = sorted((replay.quality() | info.counts).items())
        write_frame(target.path("quality"), pl.DataFrame(counts, schema_of(columns.QUALITY), orient="row"), footer)
        about = dataclasses.asdict(info) | {
            "origin": origin(target.partition.venue),
            "tz": recording.tz,
            "events": info.rows,
            "files": ", ".join(Path(source).name for source in info.sources),
        }
        frame = pl.DataFrame({name: [about[name]] for name in columns.PARTITIONS}).cast(schema_of(columns.PARTITIONS))
        write_frame(target.path("partitions"), frame, footer)


@dataclass(frozen=True)
class Books(Product):
    """A ``depth`` or ``every`` asked for once holds until the partition's events or the settings change."""

    tables: ClassVar[tuple[str, ...]] = ("books",)
    depth: int | None = None
    every: str | None = None

    def applies_to(self, target: Target) -> bool:
        return target.info.content != ("trades",)

    def depends_on(self, target: Target) -> object:
        return target.settings.books.model_dump()

    def is_fresh(self, target: Target) -> bool:
        if not super().is_fresh(target):
            return False
        is_as_asked = (read_footer(target.path("books")) or {}).get("books") == self.wanted(target).model_dump()
        return is_as_asked or (self.depth is None and self.every is None)

    def build(self, target: Target, footer: Footer) -> None:
        wanted, recording = self.wanted(target), target.recording()
        if wanted.every == "event":
            replay = Replay(recording.instrument, depth=wanted.depth, every_event=True, step_rows=FRAME_ROWS)
        else:
            times = recording.clock(parse_duration(wanted.every))
            replay = Replay(recording.instrument, depth=wanted.depth, times=times)
        schema = schema_of(columns.book_columns(wanted.depth))
        with writing_table(target.path("books"), schema, footer | {"books": wanted.model_dump()}) as books:
            for step in replay.run(recording.batches()):
                if len(step.snapshots):
                    books.write(tables.books_frame(step, recording.instrument))

    def wanted(self, target: Target) -> BookSettings:
        usual = target.settings.books
        return BookSettings(depth=self.depth or usual.depth, every=self.every or usual.every)


def narrowed(products: Sequence[Product], wanted: Sequence[str]) -> list[Product]:
    """Keep the products that it takes to build some tables."""
    known = [table for product in products for table in product.tables]
    for table in set(wanted) - set(known):
        raise UsageError(f"unknown table {table!r}; {suggest(table, known)}")
    needed = {*wanted, *(table for product in products if set(product.tables) & set(wanted) for table in product.reads)}
    kept = (product for product in products if needed.intersection(product.tables))
    return [Market("orders" in needed) if isinstance(product, Market) else product for product in kept]
