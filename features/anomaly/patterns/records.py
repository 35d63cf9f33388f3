"""Small helpers between a tape's frame and the loops over it."""

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, Ints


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


def sums_within(first: Ints, amounts: Array) -> Floats:
    """Sum from each row's ``first`` up to the row itself."""
    totals = np.concatenate([[0], np.cumsum(amounts)])
    sums: Floats = (totals[1:] - totals[first]).astype(np.float64)
    return sums
