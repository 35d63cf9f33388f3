"""The spoofing features at any times. A feature at time t uses only events strictly before t."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.book.pauses import during
from tickloom.book.recording import Recording
from tickloom.book.replay import FRAME_ROWS, Replay
from tickloom.compiled import Bools, Floats, Ints
from tickloom.features.spoofing.columns import BOOK_DEPTH, CLOCK_INTERVAL, FEATURE_TABLE, FEATURES, HISTORY
from tickloom.features.spoofing.depth import Books, depth_features
from tickloom.features.spoofing.tape import Tape
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.frames import NANOSECONDS, frame_of, local_time, schema_of
from tickloom.settings import RuleSettings

FEATURE_SCHEMA = schema_of(FEATURE_TABLE)
DEFAULT_BAND_TICKS = 5
DEFAULT_RULE = RuleSettings()
COMPUTED = (*FEATURES, *HISTORY)
LAGS = np.arange(4) * CLOCK_INTERVAL

Times = pl.Series | Ints | Sequence[int] | Sequence[datetime.datetime]
# Gives the band of ``imb_order`` for some of the wanted times, from the books and the times' rows among them.
_Band = Callable[[slice, Books, Ints], Floats | int]
_LEAST_FRAME_ROWS = 4096


class _Part(NamedTuple):
    """The features of some times. ``values`` are by feature, and then by time."""

    ts: Ints
    values: Floats
    mid: Floats
    halted: Bools


def features_on_clock(
    recording: Recording, band_ticks: int = DEFAULT_BAND_TICKS, rule: RuleSettings = DEFAULT_RULE
) -> Iterator[pl.DataFrame]:
    """Stream the features every 10 seconds on the clock, from the first event to the last, but for pauses."""
    times = recording.trading_clock(CLOCK_INTERVAL)
    return _stream(recording, times, lambda *_: band_ticks, rule)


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
    return _in_given_order(_stream(recording, ns[order], lambda *_: band_ticks, rule), order)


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
        recording, ns[order], lambda at, books, rows: books.ticks_behind_best(rows, sides[at], prices[at]), rule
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
    """Join the parts until they are worth a frame, each of whose many columns has a cost."""
    parts: list[_Part] = []
    for part in _parts(recording, times, band, rule):
        parts.append(part)
        if sum(len(held.ts) for held in parts) >= _LEAST_FRAME_ROWS:
            yield _frame(parts, recording)
            parts = []
    if parts:
        yield _frame(parts, recording)


def _parts(recording: Recording, times: Ints, band: _Band, rule: RuleSettings) -> Iterator[_Part]:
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
        if reached > done:
            ready = times[done:reached]
            rows = np.searchsorted(held.ts, ready - LAGS[:, None])
            values = feature_values(ready, held, rows, tape, band(slice(done, reached), held, rows[0]))
            yield _Part(ready, values.T, held.mid(rows[0]), held.halted[rows[0]])
            done = reached
        if done == len(times):
            return
        tape.forget_before(times[done])
        held = held.since(int(np.searchsorted(held.ts, times[done] - LAGS[-1])))


def _frame(parts: Sequence[_Part], recording: Recording) -> pl.DataFrame:
    whole = _Part._make(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True))
    frame = frame_of(dict(zip(COMPUTED, whole.values, strict=True)) | {"mid": whole.mid})
    frame = frame.with_columns(ts=pl.Series(whole.ts).cast(NANOSECONDS), halted=whole.halted)
    hour = local_time(pl.col("ts"), recording.tz).dt.hour()
    return frame.with_columns(hour=hour, halted=pl.col("halted") | during(recording.pauses))[FEATURE_SCHEMA.names()]


@np.errstate(divide="ignore", invalid="ignore")
def feature_values(times: Ints, books: Books, rows: Ints, tape: Tape, band: Floats | int) -> Floats:
    """Return what is COMPUTED by time, with NaN for null. ``rows`` has the times' books at each of LAGS."""
    features = depth_features(books, rows, np.maximum(band, np.zeros(len(times)))) | tape.features(times)
    values = np.array([features[name] for name in COMPUTED])
    values[np.isinf(values)] = np.nan
    return values.T
