"""A price series with one observation for each instant."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints

PRICES = {"bid": pl.col("bid"), "ask": pl.col("ask"), "mid": (pl.col("bid") + pl.col("ask")) / 2}


class Series(NamedTuple):
    """``ts`` rises strictly."""

    ts: Ints
    prices: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame, price: pl.Expr) -> "Series":
        """Keep the last known price of each instant, from rows in time order."""
        own = rows.select(pl.col("ts").cast(pl.Int64), price=price).drop_nulls()
        own = own.filter(pl.col("ts").ne_missing(pl.col("ts").shift(-1)))
        return cls(own["ts"].to_numpy(writable=True), own["price"].cast(pl.Float64).to_numpy(writable=True))

    def within(self, start: int, end: int) -> "Series":
        rows = slice(*self.ts.searchsorted([start, end]))
        return Series(self.ts[rows], self.prices[rows])

    def moves(self) -> tuple[Ints, Floats]:
        """Return the times and sizes of its changes."""
        changes = np.diff(self.prices).round(10)
        return self.ts[1:][changes != 0], changes[changes != 0]
