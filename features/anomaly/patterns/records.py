"""Small helpers between a tape's frame and the loops over it."""

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, Ints


def records_of(frame: pl.DataFrame | pl.LazyFrame, layout: np.dtype[np.void]) -> Array:
    """Copy the columns that a layout names. Null becomes 0. Of a lazy frame, no other columns are computed."""
    named = frame.lazy().select(layout.names).collect()
    records = np.empty(named.height, layout)
    for column in named:
        records[column.name] = column.fill_null(0).to_numpy()
    return records


def party_code(name: pl.Expr) -> pl.Expr:
    """Number the participants, for loops that only ask whether two are the same."""
    return pl.when(name.is_not_null()).then(name.hash().reinterpret(signed=True))


def sums_within(first: Ints, amounts: Array) -> Floats:
    """Sum from each row's ``first`` up to the row itself."""
    totals = np.concatenate([[0], np.cumsum(amounts)])
    sums: Floats = (totals[1:] - totals[first]).astype(np.float64)
    return sums
