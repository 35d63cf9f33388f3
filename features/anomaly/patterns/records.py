"""Small helpers between a tape's frame and the loops over it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.lake.frames import frame_of

# Columns of patterns, with NaN for null. A number stands for a whole column. On a short tape, each step of Polars
# would cost a hundred times that of NumPy.
Found = dict[str, Array | float]


def records_of(frame: pl.DataFrame | pl.LazyFrame, layout: np.dtype[np.void]) -> Array:
    """Copy the columns that a layout names. Null becomes 0. Of a lazy frame, no other columns are computed."""
    named = collected(frame.select(layout.names)) if isinstance(frame, pl.LazyFrame) else frame
    records = np.empty(named.height, layout)
    if named.is_empty():
        return records
    for name in layout.names or ():
        column = named[name]
        records[name] = (column.fill_null(0) if column.has_nulls() else column).to_numpy()
    return records


def collected(rows: pl.LazyFrame) -> pl.DataFrame:
    """Compute rows of a tape. Most tapes are so short that starting the streaming engine would take longest."""
    return rows.collect(engine="in-memory")


def party_code(name: pl.Expr) -> pl.Expr:
    """Number the participants, for loops that only ask whether two are the same."""
    return pl.when(name.is_not_null()).then(name.hash().reinterpret(signed=True))


def joined(parts: Sequence[Found]) -> pl.DataFrame:
    """Make one frame of what was found for each side and span. All parts have numbers for the same columns."""
    lengths = [np.size(part["ts"]) for part in parts]

    def column(name: str) -> Array:
        values = [part[name] for part in parts]
        return np.concatenate(values) if np.ndim(values[0]) else np.repeat(np.array(values), lengths)

    return frame_of({name: column(name) for name in parts[0]})


def in_seconds(nanoseconds: Array) -> Floats:
    """Round as Polars does, which multiplies by a constant's reciprocal."""
    seconds: Floats = nanoseconds * 1e-9
    return seconds
