"""Bursts of orders that are cancelled as soon as they are placed."""

import numpy as np
import polars as pl

from tickloom.compiled import Array, Ints, layout
from tickloom.features.anomaly.columns import MILLISECOND
from tickloom.features.anomaly.patterns.records import Found, joined, records_of
from tickloom.features.anomaly.patterns.usual import IS_CANCEL, IS_TRADE
from tickloom.features.anomaly.windows import ends_an_instant, first_within, lowest_within, sums_within
from tickloom.venues import SECOND

# By the span over which they are counted, the longest life of a fleeting order.
FLEETING = {20 * MILLISECOND: 5 * MILLISECOND, SECOND: 100 * MILLISECOND, 10 * SECOND: SECOND}
_LEAST_FLICKERS = 6
_CANCEL = layout("seq ts side placed", "usual_cancels")


def is_fleeting(span: int) -> pl.Expr:
    return IS_CANCEL & (pl.col("ts") - pl.col("placed") <= FLEETING[span])


def flickers(tape: pl.DataFrame) -> pl.DataFrame:
    """Count the fleeting orders of each span that ends with one."""
    traded = tape[["ts", "move"]].filter(IS_TRADE)["ts"].unique(maintain_order=True).to_numpy()
    fleeting = tape.lazy().filter(is_fleeting(max(FLEETING)))
    usual = pl.col("usual_cancels").fill_null(np.nan)  # as 0, it would let any burst of the first block stand out
    cancels = records_of(fleeting.with_columns(usual), _CANCEL)
    lives = cancels["ts"] - cancels["placed"]
    return joined([_bursts(cancels.compress(lives <= life), traded, span) for span, life in FLEETING.items()])


def _bursts(cancels: Array, traded: Ints, span: int) -> Found:
    ts = cancels["ts"].copy()
    placed = cancels["placed"].copy()
    ends = np.arange(1, len(ts) + 1)
    first = first_within(ts, span)
    count = ends - first
    usual = cancels["usual_cancels"] * span * 1e-9
    # A long span goes on holding a burst that is over.
    goes_on = ends - 1 - first_within(ts, span // 5) >= 0.1 * count
    at = np.flatnonzero((count >= _LEAST_FLICKERS + 2 * usual) & goes_on & ends_an_instant(ts))
    return {
        "seq": cancels["seq"][at],
        "ts": ts[at],
        "start_ts": placed[lowest_within(first, placed)[at]],  # orders may be cancelled in any order
        "side": cancels["side"][at],
        "span_ns": span,
        "count": count[at],
        "hit_size": traded.searchsorted(ts[at], "right") - traded.searchsorted(ts[at] - span, "right"),
        "seconds": sums_within(first, ts - placed)[at] / SECOND / count[at],
        "relative_count": count[at] / np.sqrt(1 + usual[at]),
    }
