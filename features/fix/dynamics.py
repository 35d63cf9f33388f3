"""What a currency pair does in each ten seconds of a day. Spread and volatility are in pips."""

import numpy as np
import polars as pl

from tickloom.book.recording import Recording
from tickloom.features.fix.columns import DYNAMICS_TABLE
from tickloom.features.fix.fixing import prevailing
from tickloom.lake.codes import Action, Flag
from tickloom.lake.frames import NANOSECONDS
from tickloom.venues import SECOND

BIN_SECONDS = 10
_BIN = BIN_SECONDS * SECOND
_CHANGES = (Action.ADD, Action.CANCEL, Action.MODIFY, Action.QUOTE, Action.LEVEL)


def dynamics(recording: Recording, quotes: pl.DataFrame, trades: pl.DataFrame, fix: int, pip: float) -> pl.DataFrame:
    """Cover the whole bins of the data. ``volatility`` is the root mean square of the one-second changes of the mid."""
    first_bin = -((fix - recording.first_ts) // _BIN)
    end_bin = (recording.last_ts - fix) // _BIN
    starts = fix + np.arange(first_bin, end_bin) * _BIN
    edges = np.append(starts, starts[-1:] + _BIN)
    events = np.zeros(len(starts))
    if len(starts):
        for batch in recording.batches():
            # A snapshot is not news, and a row with two sides is one event.
            is_new = np.isin(batch.action, _CHANGES) & (batch.flags & (Flag.RESTATED | Flag.SAME_ROW) == 0)
            events += np.diff(np.sort(batch.ts[is_new]).searchsorted(edges))
    seconds = np.add.outer(starts, np.arange(BIN_SECONDS + 1) * SECOND)
    bid, ask = prevailing(quotes, seconds.ravel())
    bid = bid.reshape(seconds.shape)
    ask = ask.reshape(seconds.shape)
    traded = trades["ts"].cast(pl.Int64).to_numpy().searchsorted(edges)
    sizes = np.diff(np.concatenate([[0], trades["size"].to_numpy().cumsum()])[traded])
    columns = {
        "ts": starts,
        "seconds_from_fix": (starts - fix) // SECOND,
        "events": events,
        "spread": ((ask - bid)[:, 1:].mean(axis=1) / pip).round(6),
        "volatility": np.sqrt((np.diff((bid + ask) / 2) ** 2).mean(axis=1)) / pip,
        "trades": np.diff(traded) if trades.height else np.full(len(starts), np.nan),
        "total_size": sizes if trades.height else np.full(len(starts), np.nan),
    }
    rows = pl.DataFrame(columns, nan_to_null=True)
    mean_size = pl.when(pl.col("trades") > 0).then(pl.col("total_size") / pl.col("trades"))
    return rows.with_columns(pl.col("ts").cast(NANOSECONDS), mean_size=mean_size).select(list(DYNAMICS_TABLE))
