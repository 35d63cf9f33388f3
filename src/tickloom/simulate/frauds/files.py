"""An injected day as raw files, and the list of its frauds.

A LOBSTER day is written as a LOBSTER pair of its depth. Any other becomes a table of orders, which a preset reads.
"""

from pathlib import Path

import numpy as np
import polars as pl

from tickloom.book.move_loops import Move
from tickloom.book.replay import Replay
from tickloom.lake.atomic import replacing
from tickloom.lake.codes import Flag
from tickloom.lake.events import EventArrays
from tickloom.lake.frames import NANOSECONDS, local_time, side_name
from tickloom.lake.partition import Partition, encode
from tickloom.lake.scaling import NO_VALUE
from tickloom.simulate.formats import LOBSTER_EMPTY
from tickloom.simulate.frauds.injection import Injected
from tickloom.simulate.frauds.market import EXECUTE
from tickloom.venues import DAY, INJECTED_PREFIX, SECOND

_LOBSTER_DECIMALS = 4
_LOBSTER_TYPES = {Move.ADD.value: 1, Move.CANCEL.value: 2, EXECUTE: 4, Move.TRADE.value: 5, Move.CROSS.value: 6}
_LOBSTER_DELETE = 3
_WORDS = {EXECUTE: "execute"} | {move.value: move.name.lower() for move in Move}
_ISO = "%Y-%m-%dT%H:%M:%S%.9fZ"


def write_truth(injected: Injected, partition: Partition, folder: Path) -> None:
    """The truth goes apart from the raw files, so that ingesting those skips it."""
    truth = injected.truth.select(
        symbol=pl.lit(INJECTED_PREFIX + partition.symbol),
        time=pl.col("start").cast(NANOSECONDS),
        end=pl.col("end").cast(NANOSECONDS),
        kind="kind",
        events="events",
        order_ids=pl.col("order_ids").cast(pl.List(pl.String)).list.join(" "),
        variation="variation",
    )
    with replacing(folder / "truth" / f"{_name_of(partition)}.csv") as path:
        truth.write_csv(path, datetime_format=_ISO)


def write_lobster(injected: Injected, partition: Partition, tz: str, folder: Path) -> None:
    instrument = injected.flow.instrument
    rows = injected.rows.filter(~pl.col("is_silent"))
    clock = local_time(pl.col("ts"), tz).cast(pl.Int64) % DAY
    is_last = pl.col("order_id").is_last_distinct()
    kind = pl.col("move").replace_strict(_LOBSTER_TYPES)
    messages = rows.select(
        time=pl.format("{}.{}", clock // SECOND, (clock % SECOND).cast(pl.String).str.zfill(9)),
        kind=pl.when(pl.col("move") == Move.CANCEL, is_last).then(_LOBSTER_DELETE).otherwise(kind),
        order_id="order_id",
        size="size",
        price=pl.col("price") * 10 ** (_LOBSTER_DECIMALS - instrument.price_decimals),
        direction=pl.col("side").replace(0, -1),
    )
    if rows["participant"].count():
        messages = messages.with_columns(rows["participant"].fill_null("null"))
    first, last = rows.select(first=clock.first() // 10**6, last=clock.last() // 10**6 + 1).row(0)
    name = f"{_name_of(partition)}_{first}_{last}"
    for part, table in (("message", messages), ("orderbook", _lobster_books(injected, rows["seq"]))):
        with replacing(folder / "raw" / f"{name}_{part}_{instrument.visible_depth}.csv") as path:
            table.write_csv(path, include_header=False)


def _lobster_books(injected: Injected, seqs: pl.Series) -> pl.DataFrame:
    """Give the book after each of some changes, with the columns of each level in LOBSTER's order."""
    instrument = injected.flow.instrument
    replay = Replay(instrument, depth=instrument.visible_depth or 1, every_event=True)
    scale = 10 ** (_LOBSTER_DECIMALS - instrument.price_decimals)
    books = []
    for step in replay.run(map(EventArrays.from_frame, injected.flow.frames())):
        kept = np.isin(step.snapshots["seq"], seqs.to_numpy())
        is_empty = step.prices[kept] == NO_VALUE
        prices = np.where(is_empty, np.array([[-LOBSTER_EMPTY], [LOBSTER_EMPTY]]), step.prices[kept] * scale)
        sizes = np.where(is_empty, 0, step.sizes[kept])
        by_level = np.stack([prices, sizes], axis=3)[:, ::-1].transpose(0, 2, 1, 3)
        books.append(by_level.reshape(len(prices), 4 * prices.shape[2]))
    return pl.DataFrame(np.concatenate(books), orient="row")


def write_orders(injected: Injected, partition: Partition, folder: Path) -> None:
    instrument = injected.flow.instrument

    def natural(name: str, decimals: int) -> pl.Expr:
        return pl.col(name).cast(pl.Decimal(38, decimals)) / int(10**decimals)

    is_hidden = (pl.col("move") == Move.TRADE) & ((pl.col("flags") & Flag.HIDDEN) != 0)
    # A table's fill only announces what a cancel then takes off.
    takings = (
        injected.rows.with_row_index().filter(move=Move.FILL).with_columns(move=pl.lit(Move.CANCEL.value, pl.Int64))
    )
    table = (
        injected.rows.with_row_index()
        .merge_sorted(takings, "index", maintain_order=True)
        .select(
            time=pl.col("ts").cast(NANOSECONDS),
            venue=pl.lit(partition.venue),
            injected_symbol=pl.lit(INJECTED_PREFIX + partition.symbol),
            action=pl.when(is_hidden).then(pl.lit("hidden")).otherwise(pl.col("move").replace_strict(_WORDS)),
            order_id=pl.col("order_id").replace(0, None),
            side=side_name(pl.col("side")),
            price=natural("price", instrument.price_decimals),
            size=natural("size", instrument.size_decimals),
            participant="participant",
        )
    )
    with replacing(folder / "raw" / f"{_name_of(partition)}_{encode(partition.venue)}_orders.csv") as path:
        table.write_csv(path, datetime_format=_ISO)


def _name_of(partition: Partition) -> str:
    return f"{INJECTED_PREFIX}{encode(partition.symbol)}_{partition.date}"
