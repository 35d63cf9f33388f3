"""Feature rows as arrays, with the ticks before each row for the models that read a sequence."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Array, Bools, Ints
from tickloom.errors import TickloomError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL, FEATURES, ORDER_FEATURES
from tickloom.models.classifiers.catalog import SEQUENCE_STEPS

COLUMNS = (*FEATURES, *ORDER_FEATURES)
EARLIER = "earlier"  # the column that ``with_earlier_ticks`` adds
_LAGS = np.arange(SEQUENCE_STEPS - 1, 0, -1) * CLOCK_INTERVAL


class Observed(NamedTuple):
    """``values`` are float32 by row, step and column. The last step is the row itself.

    The columns are COLUMNS, and then the ``added`` ones, a user's and the history, which only the last step has.
    """

    values: Array
    is_sell: Bools
    added: tuple[str, ...] = ()

    @classmethod
    def of(cls, rows: pl.DataFrame, steps: int, added: tuple[str, ...] = ()) -> "Observed":
        """Convert rows with a ``side``. Columns that they lack are missing."""
        if not rows["side"].is_in(["buy", "sell"]).fill_null(False).all():
            raise TickloomError("side must be 'buy' or 'sell'")
        values = values_of(rows)[:, None]
        if steps > 1:
            earlier = rows[EARLIER].to_numpy().reshape(rows.height, len(_LAGS), len(COLUMNS))
            values = np.concatenate([earlier[:, 1 - steps :], values], axis=1)
        if added:
            further = np.full((rows.height, steps, len(added)), np.nan, np.float32)
            further[:, -1] = values_of(rows, added)
            values = np.concatenate([values, further], axis=2)
        return cls(values, (rows["side"] == "sell").to_numpy(), added)

    @property
    def columns(self) -> tuple[str, ...]:
        return COLUMNS + self.added

    def take(self, rows: Array | slice) -> "Observed":
        """Select some rows."""
        return Observed(self.values[rows], self.is_sell[rows], self.added)


def values_of(rows: pl.DataFrame, columns: tuple[str, ...] = COLUMNS) -> Array:
    """Return float32 by row and column, with NaN for what is missing or infinite."""
    values = np.full((rows.height, len(columns)), np.nan, np.float32)
    if present := {at: name for at, name in enumerate(columns) if name in rows}:
        values[:, list(present)] = rows[list(present.values())].cast(pl.Float32).to_numpy()
    values[np.isinf(values)] = np.nan
    return values


def earlier_ticks(times: Ints, tick_times: Ints, tick_values: Array) -> Array:
    """Look up the ticks of the clock before each time's own, oldest first. ``tick_times`` must rise."""
    wanted = (times // CLOCK_INTERVAL * CLOCK_INTERVAL)[:, None] - _LAGS
    if not len(tick_times):
        return np.full((*wanted.shape, tick_values.shape[1]), np.nan, np.float32)
    found = np.minimum(np.searchsorted(tick_times, wanted), len(tick_times) - 1)
    return np.where((tick_times[found] == wanted)[:, :, None], tick_values[found], np.float32(np.nan))


def with_earlier_ticks(rows: pl.DataFrame, ticks: pl.DataFrame) -> pl.DataFrame:
    """Give rows the features of the ticks before them, from one symbol's features on the clock."""
    ticks = ticks.sort("ts")
    times = rows["ts"].dt.epoch("ns").to_numpy()
    tick_times = ticks["ts"].dt.epoch("ns").to_numpy()
    earlier = earlier_ticks(times, tick_times, values_of(ticks)).reshape(rows.height, len(_LAGS) * len(COLUMNS))
    return rows.with_columns(pl.Series(EARLIER, earlier, pl.Array(pl.Float32, earlier.shape[1])))
