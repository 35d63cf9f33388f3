"""Order-flow history: decayed counts of each side's earlier orders. A count at time t holds what was known before t."""

import numpy as np
import polars as pl

from tickloom.book.replay import Step
from tickloom.compiled import Array, Floats, Ints, compiled
from tickloom.features.spoofing.columns import CLOCK_INTERVAL, FLAG_HISTORY, HISTORY_SPANS, ORDER_KINDS, SIDES
from tickloom.features.spoofing.labels import meets_rule
from tickloom.lake.codes import BUY, SELL
from tickloom.settings import RuleSettings

_SPANS = np.array(list(HISTORY_SPANS.values()), np.float64)
_CODES = dict(zip(SIDES, (BUY, SELL), strict=True))


class DecayedCount:
    """Counts events, each of which fades by a factor of e in a span. The times asked for must not fall.

    Of the events within one ``interval`` of the clock, only the first counts.
    """

    def __init__(self, interval: int = 0) -> None:
        self._interval = interval
        self._waiting = np.empty(0, np.int64)
        self._counts = np.zeros(len(_SPANS))
        self._last = np.zeros(1, np.int64)  # the time of the last event counted

    def add(self, times: Ints) -> None:
        if len(times):
            self._waiting = np.sort(np.concatenate([self._waiting, times]), kind="stable")

    def at(self, times: Ints) -> Floats:
        """Return the counts strictly before each of the rising times, by time and span."""
        found = np.empty((len(times), len(_SPANS)))
        times = np.array(times, np.int64)  # one array type, so one compilation
        used = _count(self._waiting, times, _SPANS, self._interval, self._counts, self._last, found)
        self._waiting = self._waiting[used:]
        return found


@compiled
def _count(events: Ints, times: Ints, spans: Floats, interval: int, counts: Floats, last: Ints, found: Floats) -> int:
    """The counts move from event to event, so the times asked for change no digit."""
    used = 0
    for row, time in enumerate(times):
        while used < len(events) and events[used] < time:
            event = events[used]
            used += 1
            if interval and counts[-1] and event // interval == last[0] // interval:
                continue
            now = max(event, last[0])  # an event that was added late has faded already
            for span in range(len(spans)):
                counts[span] *= np.exp((last[0] - now) / spans[span])
                counts[span] += np.exp((event - now) / spans[span])
            last[0] = now
        for span in range(len(spans)):
            found[row, span] = counts[span] * np.exp(min(0, last[0] - time) / spans[span])
    return used


class OrderHistory:
    """Follows a replay, and gives the columns of HISTORY."""

    def __init__(self, rule: RuleSettings) -> None:
        self._rule = rule
        # A label speaks of ten seconds, so a burst within them is one.
        self._counts = {
            (kind, side): DecayedCount(CLOCK_INTERVAL if kind == "fleeting" else 0)
            for kind in ORDER_KINDS
            for side in SIDES
        }

    def follow(self, step: Step) -> None:
        """An order is known to be fleeting only when it ends."""
        if len(step.placed):
            self._add("placed", step.placed, "ts")
            self._add("large", step.placed[step.placed["relative_size"] >= self._rule.size_multiple], "ts")
        if len(step.orders):
            self._add("fleeting", step.orders[meets_rule(step.orders, self._rule)], "end_ts")

    def _add(self, kind: str, orders: Array, time: str) -> None:
        for side, code in _CODES.items():
            self._counts[kind, side].add(orders[time][orders["side"] == code])

    def at(self, times: Ints) -> Floats:
        return np.hstack([count.at(times) for count in self._counts.values()])


class FlagHistory:
    """Gives the columns of FLAG_HISTORY."""

    def __init__(self) -> None:
        self._counts = {side: DecayedCount(CLOCK_INTERVAL) for side in SIDES}

    def add(self, flags: pl.DataFrame) -> None:
        """Take flags with their ``side`` and ``known_ts``, in nanoseconds."""
        for side, count in self._counts.items():
            count.add(flags.filter(side=side)["known_ts"].to_numpy())

    def at(self, times: Ints) -> Floats:
        return np.hstack([count.at(times) for count in self._counts.values()])


def when_known(flagged: pl.DataFrame, delay: int) -> pl.DataFrame:
    """A flag is known a delay after its order was placed, and not before that has ended."""
    known_ts = pl.max_horizontal(pl.col("ts").cast(pl.Int64) + delay, pl.col("end_ts").cast(pl.Int64))
    return flagged.drop_nulls("end_ts").select("side", known_ts=known_ts)


def with_flag_history(rows: pl.DataFrame, flags: pl.DataFrame | None) -> pl.DataFrame:
    """Add FLAG_HISTORY to one symbol's rows in time order. With no list of ``flags`` it is null, not zero."""
    if flags is None:
        return rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in FLAG_HISTORY)
    history = FlagHistory()
    history.add(flags)
    counts = history.at(rows["ts"].cast(pl.Int64).to_numpy())
    return rows.with_columns(pl.DataFrame(counts, list(FLAG_HISTORY), orient="row"))
