"""Read one source into staged pieces. The lake is not touched here."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from tickloom.feeds import flag_list
from tickloom.feeds.base import Batch, Feed, RawFile
from tickloom.feeds.registry import detect
from tickloom.feeds.rows import shorten
from tickloom.feeds.sources import Source
from tickloom.lake.codes import Flag
from tickloom.lake.files import write_frame
from tickloom.lake.frames import trading_date
from tickloom.lake.partition import MAX_FOLDER_NAME, Partition, encode
from tickloom.lake.sources import Staged
from tickloom.lake.staging import READ_SCHEMA, Provenance, Staging
from tickloom.settings import Settings
from tickloom.venues import SIMULATED_PREFIX, Venue

_COUNT_PREFIX = "count_"


def stage(source: Source, settings: Settings, folder: Path) -> Staged:
    """Read a source to its end into ``folder``, or raise InputError."""
    stamp, file = source.stamp(settings), source.open()
    folder.mkdir(parents=True, exist_ok=True)
    feed = detect(file)
    if feed is None:
        flags = flag_list.read_flag_list(file)
        path = folder / f"{flags['list_id'][0]}.parquet"
        write_frame(path, flags, {"fingerprint": flags["list_id"][0]})
        return Staged(source.id, stamp, str(file), flag_list.FEED_NAME, flags.height, [], path, sorted(file.notes))
    staging, left_out = Staging(folder), 0
    for batch in feed.read(file):
        events = _complete(batch.events)
        if file.options.symbols:
            wanted = pl.col("symbol").is_in(file.options.symbols)
            left_out += events.select((~wanted & ((pl.col("flags") & Flag.IMPLIED) == 0)).sum()).item()
            events = events.filter(wanted)
        for partition, rules, rows in _by_partition(events, feed, file, settings):
            _stage_rows(staging, partition, rows, batch, feed, file, rules)
    pieces = staging.finish()
    if not pieces and left_out:
        raise file.error(f"none of its rows has the symbol {' or '.join(file.options.symbols)}")
    if not pieces:
        raise file.error("the file has no rows", 1)
    if left_out:
        file.notes.add(f"{file}: {left_out:,} rows of other symbols were left out")
    rows_read = sum(piece.rows for piece in pieces)
    return Staged(source.id, stamp, str(file), feed.name, rows_read, pieces, None, sorted(file.notes))


def _complete(events: pl.DataFrame) -> pl.DataFrame:
    absent = {name: pl.lit(0 if name == "flags" else None) for name in READ_SCHEMA if name not in events}
    return events.with_columns(**absent).cast(READ_SCHEMA)


def _groups(events: pl.DataFrame, columns: list[str]) -> list[pl.DataFrame]:
    if events.is_empty():
        return []
    if all((events[name] == events[name][0]).all() for name in columns):
        return [events]
    return events.partition_by(columns, maintain_order=True)


def _by_partition(
    events: pl.DataFrame, feed: Feed, file: RawFile, settings: Settings
) -> Iterator[tuple[Partition, Venue, pl.DataFrame]]:
    for rows in _groups(events, [name for name in ("venue", "symbol") if name in events]):
        symbol = rows["symbol"][0]
        venue = rows["venue"][0] if "venue" in rows else file.options.venue or feed.venue
        if venue is None:
            raise file.error("it does not name its venue; give --venue")
        if symbol.startswith(SIMULATED_PREFIX) and not venue.startswith(SIMULATED_PREFIX):
            venue = SIMULATED_PREFIX + venue
        for name in (venue, symbol):
            if not 0 < len(encode(name)) <= MAX_FOLDER_NAME or not name.isprintable():
                raise file.error(f"{shorten(name)} is empty, too long or unprintable, so no venue or symbol")
        rules = settings.venue(venue, feed.venue, file.options.tz)
        if "date" not in rows:
            rows = rows.with_columns(date=trading_date(pl.col("ts"), rules))
        for day in _groups(rows, ["date"]):
            yield Partition(venue, symbol, day["date"][0]), rules, day


def _stage_rows(
    staging: Staging, partition: Partition, rows: pl.DataFrame, batch: Batch, feed: Feed, file: RawFile, rules: Venue
) -> None:
    counted = (name for name in rows.columns if name.startswith(_COUNT_PREFIX))
    counts = Counter({name.removeprefix(_COUNT_PREFIX): int(rows[name].sum()) for name in counted})
    provenance = Provenance(str(file), feed.name, tuple(sorted(batch.content)), batch.depth, feed.venue, rules.tz)
    staging.add(partition, rows.select(READ_SCHEMA.names()), provenance, counts)
