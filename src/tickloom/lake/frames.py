"""Polars types and expressions for the lake's columns."""

from collections.abc import Mapping

import numpy as np
import polars as pl
import pyarrow as pa

from tickloom.compiled import Array, Bools
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.lake.columns import TIME, Columns
from tickloom.venues import DAY, HOUR, MINUTE, SECOND, Venue

NANOSECONDS = pl.Datetime("ns")
_TYPES: dict[str, pl.DataType] = {
    "BOOLEAN": pl.Boolean(),
    "TINYINT": pl.Int8(),
    "SMALLINT": pl.Int16(),
    "BIGINT": pl.Int64(),
    "UBIGINT": pl.UInt64(),
    "DOUBLE": pl.Float64(),
    "DECIMAL(38, 12)": pl.Decimal(38, 12),
    "VARCHAR": pl.String(),
    "DOUBLE[]": pl.List(pl.Float64),
    "UBIGINT[]": pl.List(pl.UInt64),
    "VARCHAR[]": pl.List(pl.String),
    TIME: NANOSECONDS,
}


def schema_of(columns: Columns) -> pl.Schema:
    """Translate columns of DuckDB types to a Polars schema."""
    return pl.Schema({name: _TYPES[kind] for name, kind in columns.items()})


def cast_to(frame: pl.DataFrame, kinds: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """Give a frame's columns their types. Only those that differ are cast, since each cast has a cost."""
    others = {name: kinds[name] for name, kind in frame.schema.items() if kind != kinds[name]}
    return frame.cast(pl.Schema(others)) if others else frame


def side_name(side: pl.Expr) -> pl.Expr:
    """Spell a side's code as ``buy``, ``sell`` or null."""
    return pl.when(side == BUY).then(pl.lit("buy")).when(side == SELL).then(pl.lit("sell"))


def as_shown(stored: pl.DataFrame) -> pl.DataFrame:
    """Give stored events the columns and rows of the ``events`` view."""
    return stored.filter((pl.col("flags") & Flag.IMPLIED) == 0).select(
        "seq",
        "ts",
        pl.col("action").replace_strict({action.value: action.name.lower() for action in Action}),
        side_name(pl.col("side")).alias("side"),
        "order_id",
        pl.col("price") / pl.lit(10.0).pow("price_decimals"),
        pl.col("size") / pl.lit(10.0).pow("size_decimals"),
        "participant",
        "trade_id",
        "flags",
    )


def local_time(ts: pl.Expr, tz: str) -> pl.Expr:
    """Read UTC nanoseconds on a zone's wall clock."""
    if tz == "UTC":
        return ts.cast(NANOSECONDS)
    utc = ts.cast(NANOSECONDS).dt.replace_time_zone("UTC")
    return utc.dt.convert_time_zone(tz).dt.replace_time_zone(None)


def utc_time(wall_clock: pl.Expr, tz: str) -> pl.Expr:
    """Convert a zone's wall clock to UTC nanoseconds; a time that it skips or repeats becomes null."""
    if tz == "UTC":
        return wall_clock.cast(pl.Int64)
    zoned = wall_clock.cast(NANOSECONDS).dt.replace_time_zone(tz, ambiguous="null", non_existent="null")
    return zoned.cast(pl.Int64)


def trading_date(ts: pl.Expr, venue: Venue) -> pl.Expr:
    """Give the venue's trading date of UTC times. Its day may start on the evening before."""
    starts = venue.day_starts.hour * HOUR + venue.day_starts.minute * MINUTE + venue.day_starts.second * SECOND
    until_midnight = (DAY - starts) % DAY
    wall_clock = local_time(ts, venue.tz).cast(pl.Int64)
    return ((wall_clock + until_midnight) // DAY).cast(pl.Date)


def arrow_array(values: Array, missing: Bools | None = None) -> pa.Array:
    """Copy values into an Arrow array. ``pa.array`` would spend half a second importing pandas."""
    valid = None
    if missing is not None and missing.any():
        valid = _arrow_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, _arrow_buffer(values)])


def _arrow_buffer(values: Array) -> pa.Buffer:
    """Arrow needs the GIL to let go of NumPy's memory. Polars holds that while it pickles, and would wait for ever."""
    buffer = pa.allocate_buffer(values.nbytes)
    np.frombuffer(buffer, values.dtype)[:] = values
    return buffer


def frame_of(columns: Mapping[str, Array], missing: Mapping[str, Bools] | None = None) -> pl.DataFrame:
    """Make a frame of numbers, with null where ``missing`` says, or else for NaN.

    For many columns this is quicker than Polars' own way.
    """
    nulls = dict(missing or {})
    for name, values in columns.items():
        if name not in nulls and values.dtype.kind == "f":
            nulls[name] = np.isnan(values)
    arrays = [arrow_array(values, nulls.get(name)) for name, values in columns.items()]
    return pl.DataFrame(pa.RecordBatch.from_arrays(arrays, list(columns)))
