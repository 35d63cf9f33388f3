"""The features of the fix forecast, every half second. A row uses the events at or before its time."""

from itertools import takewhile

import numpy as np
import polars as pl

from tickloom.book.recording import Recording
from tickloom.book.replay import FRAME_ROWS, Replay, Step
from tickloom.book.tables import books_frame
from tickloom.compiled import Floats, Ints
from tickloom.features.fix.columns import FEATURE_TABLE, LEVELS, NORMALISED
from tickloom.features.fix.fixing import prevailing
from tickloom.features.fix.window import HALF, WATCHED, naive_estimate, sample_times, unit_variance
from tickloom.lake.frames import NANOSECONDS
from tickloom.venues import SECOND

STEP = SECOND // 2
NORM_STEPS = 15
_RETURN_STEPS = 10
_VARIANCE_STEPS = 1200


def fix_features(
    recording: Recording, quotes: pl.DataFrame, trades: pl.DataFrame, fix: int, pip: float, until: int, half: int = HALF
) -> pl.DataFrame:
    """Return the rows from ten minutes before the fix to the window's end, or ``until`` if that is sooner."""
    end = fix + half * SECOND
    start = fix - WATCHED * SECOND
    times = np.arange(start - (_VARIANCE_STEPS + _RETURN_STEPS) * STEP, end + 1, STEP)
    mids = np.mean(prevailing(quotes, times), axis=0)
    sampled = np.mean(prevailing(quotes, sample_times(fix, half)), axis=0)
    seconds_left = (end - times) / SECOND
    rows = _books(recording, times).hstack(_last_trades(trades, times))
    naive = pl.col("naive")
    returns = pl.col("mid").diff(_RETURN_STEPS)
    variance = (returns**2).rolling_mean(_VARIANCE_STEPS, min_samples=1) / (_RETURN_STEPS * STEP / SECOND)
    rows = rows.with_columns(
        *_flows(has_sizes=rows["bid_sz_1"].count() > 0),
        ts=pl.Series(times).cast(NANOSECONDS),
        seconds_left=seconds_left,
        pip=pip,
        mid=_or_null(mids),
        naive=_or_null(naive_estimate(seconds_left, mids, sampled)),
    ).with_columns(
        naive_sd=(variance * unit_variance(seconds_left, half)).sqrt(),
        naive_mean=naive.rolling_mean(NORM_STEPS, min_samples=1),
        naive_change=naive.diff(),
    )
    rows = rows.with_columns(_normalised(name).alias(f"z_{name}") for name in NORMALISED)
    is_shown = pl.col("ts").cast(pl.Int64).is_between(start, until)
    return rows.filter(is_shown, naive.is_not_null()).select(list(FEATURE_TABLE))


def _or_null(values: Floats) -> pl.Series:
    return pl.Series(values, nan_to_null=True)


def _books(recording: Recording, times: Ints) -> pl.DataFrame:
    replay = Replay(recording.instrument, depth=LEVELS, times=times + 1, step_rows=FRAME_ROWS)
    steps = replay.run(takewhile(lambda batch: batch.ts[0] <= times[-1], recording.batches()))
    return books_frame(Step.join_snapshots([step.kept_snapshots() for step in steps]), recording.instrument)


def _last_trades(trades: pl.DataFrame, times: Ints) -> pl.DataFrame:
    rows = pl.Series(trades["ts"].cast(pl.Int64).to_numpy().searchsorted(times, "right") - 1).replace(-1, None)
    side = pl.col("aggressor").replace_strict({"buy": 1.0, "sell": -1.0}, default=None, return_dtype=pl.Float64)
    return trades.select(last_price="price", last_size="size", last_side=side).select(pl.all().gather(rows))


def _flows(has_sizes: bool) -> list[pl.Expr]:
    """Cont, Kukanov and Stoikov's order flow. A feed without sizes counts each level as one unit."""
    flows = []
    for level in range(1, LEVELS + 1):
        for side, sign in (("bid", 1), ("ask", -1)):
            gain = pl.col(f"{side}_px_{level}").diff() * sign
            size = pl.col(f"{side}_sz_{level}") if has_sizes else pl.repeat(1.0, pl.len())
            flows.append(((gain >= 0) * size - (gain <= 0) * size.shift()).alias(f"{side}_flow_{level}"))
    return flows


def _normalised(name: str) -> pl.Expr:
    """Standardise by the row's own and the 14 before. A value that has not changed in them is 0."""
    # Taking the first value off keeps a rolling sum's rounding from looking like a change.
    value = pl.col(name) - pl.col(name).drop_nulls().first()
    is_still = value.rolling_max(NORM_STEPS, min_samples=1) == value.rolling_min(NORM_STEPS, min_samples=1)
    score = (value - value.rolling_mean(NORM_STEPS, min_samples=1)) / value.rolling_std(NORM_STEPS, min_samples=2)
    return pl.when(value.is_not_null()).then(pl.when(is_still).then(0.0).otherwise(score.clip(-4, 4)))
