"""The backtests' tables. A partition's file holds the rows of every strategy that traded it."""

from collections.abc import Iterable

import polars as pl

from tickloom.backtest.columns import TABLES
from tickloom.lake.files import read_footer, read_frame, scan_frames, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition


def as_stored(table: str, frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    schema = schema_of(TABLES[table])
    parts = [
        frame.cast({name: schema[name] for name in frame.columns if name in schema}) for frame in frames if frame.height
    ]
    return pl.concat([schema.to_frame(), *parts], how="diagonal_relaxed").select(schema.names())


def is_stored(lake: Lake, partition: Partition, name: str, made_from: str) -> bool:
    footers = (read_footer(lake.path(table, partition)) or {} for table in TABLES)
    return all(footer.get("strategies", {}).get(name) == made_from for footer in footers)


def traded_by(lake: Lake) -> dict[str, set[Partition]]:
    """Return the partitions that have rows of each strategy."""
    found: dict[str, set[Partition]] = {}
    for partition in lake.partitions("backtests"):
        for name in (read_footer(lake.path("backtests", partition)) or {}).get("strategies", {}):
            found.setdefault(name, set()).add(partition)
    return found


def keep_rows(lake: Lake, name: str, kept: set[Partition]) -> None:
    """Remove a strategy's rows from all other partitions."""
    for partition in traded_by(lake).get(name, set()) - kept:
        replace_rows(lake, partition, name, None, {})


def replace_rows(
    lake: Lake, partition: Partition, name: str, made_from: str | None, tables: dict[str, pl.DataFrame]
) -> None:
    """Put a strategy's rows in place of its earlier ones. With nothing that they were made from, only remove those."""
    for table in reversed(TABLES):  # so that what an interruption leaves is still listed in ``backtests``
        path = lake.path(table, partition)
        strategies = dict((read_footer(path) or {}).get("strategies", {}))
        frames = [read_frame(path).filter(pl.col("strategy") != name)] if strategies else []
        if made_from:
            strategies[name] = made_from
            frames.append(tables[table])
        else:
            strategies.pop(name, None)
        if strategies:
            write_frame(path, as_stored(table, frames), {"strategies": strategies})
        else:
            path.unlink(missing_ok=True)


def rows_of(lake: Lake, table: str, partitions: Iterable[Partition], name: str) -> pl.DataFrame:
    """Read a strategy's rows with their dates, in the order of the partitions."""
    dates = {lake.path(table, partition): partition.date for partition in partitions}
    return scan_frames(dates, "date").filter(strategy=name).collect()
