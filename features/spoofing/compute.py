"""The spoofing features at any times. A feature at time t uses only events strictly before t."""

import datetime
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from tickloom.book.pauses import during
from tickloom.book.recording import Recording
from tickloom.book.replay import FRAME_ROWS, Replay
from tickloom.compiled import Floats, Ints
from tickloom.features.spoofing.columns import BOOK_DEPTH, CLOCK_INTERVAL, FEATURE_TABLE, FEATURES, HISTORY, WITH_DELTAS
from tickloom.features.spoofing.depth import Books, features_with_deltas, shape_features, ticks_behind_best
from tickloom.features.spoofing.tape import Tape
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.frames import NANOSECONDS, local_time, schema_of
from tickloom.settings import RuleSettings

FEATURE_SCHEMA = schema_of(FEATURE_TABLE)
DEFAULT_BAND_TICKS = 5
DEFAULT_RULE = RuleSettings()
COMPUTED = (*FEATURES, *HISTORY)
LAGS = np.arange(4) * CLOCK_INTERVAL

Times = pl.Series | Ints | Sequence[int] | Sequence[datetime.datetime]
# Gives the band of ``imb_order`` for some of the wanted times, from their books.
_Band = Callable[[slice, Books], Floats | int]


def features_on_clock(
    recording: Recording, band_ticks: int = DEFAULT_BAND_TICKS, rule: RuleSettings = DEFAULT_RULE
) -> Iterator[pl.DataFrame]:
    """Stream the features every 10 seconds on the clock, from the first event to the last, but for pauses."""
    times = recording.trading_clock(CLOCK_INTERVAL)
    return _stream(recording, times, lambda rows, books: band_ticks, rule)


def features_at(
    recording: Recording, times: Times, band_ticks: int = DEFAULT_BAND_TICKS, rule: RuleSettings = DEFAULT_RULE
) -> pl.DataFrame:
    """Compute the spoofing features at any times, in one replay. Each row uses the events strictly before its time.

    Args:
        recording: The events, as from ``tickloom.open_recording`` or ``Recording.from_frame``.
        times: Datetimes or integer nanoseconds, in any order. Datetimes with no zone are UTC.
        band_ticks: How many ticks behind the best prices ``imb_order`` reaches.
        rule: What the history counts as a large and as a fleeting order.

    Returns:
        One row for each time, in the order given, with ``ts``, the features, ``hour``, ``mid`` and ``halted``.
        A feature that the events do not determine is null.

    Raises:
        ValueError: If a time is null, or neither a datetime nor an integer.
    """
    ns = _nanoseconds(times)
    order = np.argsort(ns, kind="stable")
    return _in_given_order(_stream(recording, ns[order], lambda rows, books: band_ticks, rule), order)


def features_of_orders(recording: Recording, orders: pl.DataFrame, rule: RuleSettings = DEFAULT_RULE) -> pl.DataFrame:
    """Add to each order the spoofing features just before it.

    ``imb_order`` reaches as far from the best price as the order itself.

    Args:
        recording: The events, as from ``tickloom.open_recording`` or ``Recording.from_frame``.
        orders: A frame with ``ts`` (datetimes or integer nanoseconds), ``side`` (``buy`` or ``sell``) and
            ``price``, in any order. Other columns are kept.
        rule: What the history counts as a large and as a fleeting order.

    Returns:
        The orders as given, with the features, ``hour``, ``mid`` and ``halted`` as further columns.

    Raises:
        ValueError: If a time is null, or neither a datetime nor an integer.
    """
    ns = _nanoseconds(orders["ts"])
    order = np.argsort(ns, kind="stable")
    sides = orders["side"].replace_strict({"buy": BUY, "sell": SELL}).to_numpy()[order]
    prices = orders["price"].cast(pl.Float64).to_numpy()[order]
    frames = _stream(
        recording, ns[order], lambda rows, books: ticks_behind_best(books, sides[rows], prices[rows]), rule
    )
    return orders.hstack(_in_given_order(frames, order).drop("ts"))


def _nanoseconds(times: Times) -> Ints:
    series = pl.Series(times)
    if series.null_count() or not (series.dtype.is_integer() or series.dtype == pl.Datetime or series.is_empty()):
        raise ValueError("times must be datetimes or integer nanoseconds, and none may be null")
    return (series.dt.epoch("ns") if series.dtype == pl.Datetime else series.cast(pl.Int64)).to_numpy()


def _in_given_order(frames: Iterator[pl.DataFrame], order: Ints) -> pl.DataFrame:
    return pl.concat([FEATURE_SCHEMA.to_frame(), *frames])[np.argsort(order)]


def _stream(recording: Recording, times: Ints, band: _Band, rule: RuleSettings) -> Iterator[pl.DataFrame]:
    """Replay once, holding only the snapshots and the tape that times still to come will need."""
    if not len(times):
        return
    snapshot_times = np.unique(times[:, None] - LAGS)
    replay = Replay(recording.instrument, depth=BOOK_DEPTH, times=snapshot_times, step_rows=FRAME_ROWS)
    tape = Tape(rule)
    held: Books | None = None
    done = 0
    for step in replay.run(recording.batches()):
        tape.follow(step, recording.instrument)
        books = Books.of(step, recording.instrument)
        held = books if held is None else held.followed_by(books)
        reached = int(np.searchsorted(times, held.ts[-1], side="right")) if len(held.ts) else done
        ready = slice(done, reached)
        if ready.stop > done:
            frame = _frame(times[ready], ready, held, tape, band)
            hour = local_time(pl.col("ts"), recording.tz).dt.hour()
            halted = pl.col("halted") | during(recording.pauses)
            yield frame.with_columns(hour=hour, halted=halted).select(FEATURE_SCHEMA.names())
            done = ready.stop
        if done == len(times):
            return
        tape.forget_before(times[done])
        first_needed = int(np.searchsorted(held.ts, times[done] - LAGS[-1]))
        held = held.take(slice(first_needed, None))


def _frame(times: Ints, rows: slice, held: Books, tape: Tape, band: _Band) -> pl.DataFrame:
    books = held.take(np.searchsorted(held.ts, (times - LAGS[:, None]).ravel()))
    now = books.take(slice(len(times)))
    columns = dict(zip(COMPUTED, feature_values(times, books, tape, band(rows, now)).T, strict=True))
    frame = pl.DataFrame(columns | {"mid": now.mid}, nan_to_null=True)
    return frame.with_columns(ts=pl.Series(times).cast(NANOSECONDS), halted=pl.Series(now.halted))


@np.errstate(divide="ignore", invalid="ignore")
def feature_values(times: Ints, books: Books, tape: Tape, band: Floats | int) -> Floats:
    """Return what is COMPUTED by time, with NaN for null. ``books`` has all the times at one of LAGS after another."""
    features = shape_features(books.take(slice(len(times)))) | tape.features(times)
    lagged = features_with_deltas(books, band if isinstance(band, int) else np.tile(band, len(LAGS)))
    for name in WITH_DELTAS:
        now, ten, twenty, thirty = lagged[name].reshape(len(LAGS), -1)
        features |= {name: now, f"{name}_delta": ten - twenty, f"{name}_delta_t2": ten - thirty}
    values = np.array([features[name] for name in COMPUTED])
    return np.where(np.isfinite(values), values, np.nan).T
