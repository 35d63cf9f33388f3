"""A price series with one observation for each instant."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints

PRICES = {"bid": pl.col("bid"), "ask": pl.col("ask"), "mid": (pl.col("bid") + pl.col("ask")) / 2}


class Series(NamedTuple):
    """An instrument's prices over time.

    Attributes:
        ts: The times, as 64-bit integers of nanoseconds. They must rise strictly.
        prices: The price at each time, as floats.
    """

    ts: Ints
    prices: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame, price: pl.Expr) -> "Series":
        """Keep the last known price of each instant, from rows in time order.

        Args:
            rows: A frame with a ``ts`` column.
            price: The expression that gives a row's price. Rows where it is null are left out.

        Returns:
            The series of those prices.
        """
        known = rows.select(pl.col("ts").cast(pl.Int64), price=price).drop_nulls()
        known = known.filter(pl.col("ts").ne_missing(pl.col("ts").shift(-1)))
        return cls(known["ts"].to_numpy(writable=True), known["price"].cast(pl.Float64).to_numpy(writable=True))

    def within(self, start: int, end: int) -> "Series":
        """Cut the series to a period.

        Args:
            start: The first time to keep, in nanoseconds.
            end: The first time to leave out.

        Returns:
            The observations from ``start`` until before ``end``.
        """
        rows = slice(*self.ts.searchsorted([start, end]))
        return Series(self.ts[rows], self.prices[rows])

    def every(self, step: int) -> "Series":
        """Observe a price that holds between its rows, as a quote does, at regular times.

        Rows that change nothing then have no effect on a correlation. Times far from a change are not kept.

        Args:
            step: The time between two observations, in nanoseconds.

        Returns:
            The price at the multiples of ``step`` before and after each change.
        """
        ends = -(-np.concatenate([self.ts[:1], self.moves()[0], self.ts[-1:]]) // step) * step
        times = np.union1d(ends - step, ends)
        return Series(times, self.prices[np.maximum(self.ts.searchsorted(times, "right") - 1, 0)])

    def moves(self) -> tuple[Ints, Floats]:
        """Return the times and sizes of its changes."""
        changes = np.diff(self.prices).round(10)
        return self.ts[1:][changes != 0], changes[changes != 0]
