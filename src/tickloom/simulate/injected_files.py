"""An injected day as a level-1 LOBSTER pair, and the list of its frauds."""

from pathlib import Path

import polars as pl

from tickloom.lake.atomic import replacing
from tickloom.lake.frames import local_time
from tickloom.lake.partition import Partition, encode
from tickloom.simulate.formats import LOBSTER_EMPTY
from tickloom.simulate.injection import Injected
from tickloom.venues import DAY, INJECTED_PREFIX, SECOND

_PRICE_SCALE = 10_000


def write_injected(injected: Injected, partition: Partition, tz: str, folder: Path) -> None:
    """Write a tape in which each event changes one side. The truth goes apart, so that ingesting ``raw`` skips it."""
    clock = local_time(pl.col("ts"), tz).cast(pl.Int64) % DAY
    first, last = injected.tape.select(first=clock.first() // 10**6, last=clock.last() // 10**6 + 1).row(0)
    name = f"{INJECTED_PREFIX}{encode(partition.symbol)}_{partition.date}"
    for kind, rows in (("message", _messages(injected.tape, clock)), ("orderbook", _books(injected.tape))):
        with replacing(folder / "raw" / f"{name}_{first}_{last}_{kind}_1.csv") as path:
            rows.write_csv(path, include_header=False)
    ids = injected.tape.group_by("fraud").agg(
        order_ids=pl.col("order_id").unique().sort().cast(pl.String).str.join(" ")
    )
    truth = injected.truth.join(ids, on="fraud", maintain_order="left").select(
        "kind", "events", "order_ids", symbol=pl.lit(INJECTED_PREFIX + partition.symbol), time="start_ts", end="end_ts"
    )
    with replacing(folder / "truth" / f"{name}.csv") as path:
        truth.select("symbol", "time", "end", "kind", "events", "order_ids").write_csv(
            path, datetime_format="%Y-%m-%dT%H:%M:%S%.9fZ"
        )


def _whole(price: pl.Expr) -> pl.Expr:
    return (price * _PRICE_SCALE).round().cast(pl.Int64)


def _books(tape: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for side, no_price in (("ask", LOBSTER_EMPTY), ("bid", -LOBSTER_EMPTY)):
        columns.append(_whole(pl.col(side)).fill_null(no_price))
        columns.append(pl.col(f"{side}_size").fill_null(0).cast(pl.Int64))
    return tape.select(columns)


def _messages(tape: pl.DataFrame, clock: pl.Expr) -> pl.DataFrame:
    def before(name: str) -> pl.Expr:
        return pl.when("is_bid").then(pl.col(f"bid{name}").shift()).otherwise(pl.col(f"ask{name}").shift())

    def after(name: str) -> pl.Expr:
        return pl.when("is_bid").then(f"bid{name}").otherwise(f"ask{name}")

    bid = pl.struct("bid", "bid_size")
    is_trade = pl.col("trade_price").is_not_null()
    sign = pl.when("is_bid").then(1).otherwise(-1)
    rows = tape.with_columns(is_bid=(pl.col("aggressor") == "sell").fill_null(bid.ne_missing(bid.shift())))
    gain = ((after("") - before("")) * sign).fill_null(pl.when(after("").is_null()).then(-1).otherwise(1))
    moved = pl.when(gain > 0).then(after("_size")).when(gain < 0).then(-before("_size"))
    change = moved.otherwise(after("_size") - before("_size"))
    is_last = pl.col("order_id").is_last_distinct()
    kind = pl.when("hidden").then(5).when(is_trade).then(4).when(change > 0).then(1).when(is_last).then(3).otherwise(2)
    level_price = pl.when(gain < 0).then(before("")).otherwise(after(""))
    return rows.select(
        time=pl.format("{}.{}", clock // SECOND, (clock % SECOND).cast(pl.String).str.zfill(9)),
        kind=kind,
        order_id=pl.col("order_id").fill_null(0),
        size=pl.col("trade_size").fill_null(change.abs()).cast(pl.Int64),
        price=_whole(pl.col("trade_price").fill_null(level_price)),
        direction=sign,
    )
