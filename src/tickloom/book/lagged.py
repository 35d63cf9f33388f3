"""A live book as of any moment, and as of fixed times before it.

Each lag has a replay of its own that trails the events, so nothing needs to know the moments in advance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tickloom.book.queue import Queue
from tickloom.book.replay import Instrument, Replay, Step
from tickloom.compiled import Array, Ints
from tickloom.errors import TickloomError
from tickloom.lake.events import EventArrays
from tickloom.lake.scaling import MAX_SCALED, NO_VALUE, rescale, survey, to_scaled
from tickloom.lake.spill import RECORD

_STEP_ROWS = 8192
_NO_TIMES = np.empty(0, np.int64)


class LaggedBooks:
    """``follow`` is shown each step of the first lag. The instrument's decimals grow as the events need."""

    def __init__(
        self, instrument: Instrument, depth: int, lags: Sequence[int], follow: Callable[[Step, Instrument], None]
    ) -> None:
        self.instrument = instrument
        self.clock = NO_VALUE
        self.replays = [Replay(instrument, depth=depth, step_rows=_STEP_ROWS) for _ in lags]
        self._lags = lags
        self._follow = follow
        self._applied = [0] * len(lags)
        self._largest = {"price": 0.0, "size": 0.0}
        self._events = Queue(*self._scaled(np.empty(0, RECORD)))

    def add(self, records: Array) -> None:
        """Queue events in the layout of ``spill.RECORD``."""
        self._widen(records)
        events = self._scaled(records)
        self._events.append(*events)
        self.clock = int(events.ts[-1])

    def waiting(self) -> EventArrays:
        """Return the events that the first lag has not reached."""
        return EventArrays._make(column[self._applied[0] :] for column in self._events.columns)

    def advance(self, until: int, times: Ints = _NO_TIMES) -> list[Step]:
        """Apply what lies strictly before ``until``, less each lag.

        Return steps with a snapshot at each of the rising ``times``, for one lag after another.
        """
        queued = EventArrays._make(self._events.columns)
        snapshots = []
        for column in queued:
            column.flags.writeable = False  # one array type, so one compilation
        for number, (replay, lag) in enumerate(zip(self.replays, self._lags, strict=True)):
            start = self._applied[number]
            end = max(start, int(queued.ts.searchsorted(until - lag)))
            rows = slice(start, end)
            self._applied[number] = end
            for step in replay.run([EventArrays._make(column[rows] for column in queued)], times - lag):
                if number == 0:
                    self._follow(step, self.instrument)
                if len(step.snapshots):
                    snapshots.append(step.kept_snapshots())
        done = min(self._applied)
        self._events.drop(done)
        self._applied = [count - done for count in self._applied]
        return snapshots

    def _scaled(self, records: Array) -> EventArrays:
        return EventArrays(
            np.zeros(len(records), np.int64),
            np.maximum.accumulate(np.maximum(records["ts"], self.clock)),
            records["action"],
            records["side"],
            records["order_id"].view(np.int64),
            to_scaled(np.ascontiguousarray(records["price"]), self.instrument.price_decimals),
            to_scaled(np.ascontiguousarray(records["size"]), self.instrument.size_decimals),
            records["flags"],
        )

    def _widen(self, records: Array) -> None:
        current = {"price": self.instrument.price_decimals, "size": self.instrument.size_decimals}
        needed = dict(current)
        largest = dict(self._largest)
        for name in current:
            decimals, magnitude, _ = survey(np.ascontiguousarray(records[name]))
            needed[name] = max(current[name], decimals)
            largest[name] = max(largest[name], magnitude)
            if largest[name] * 10.0 ** needed[name] > MAX_SCALED:
                raise TickloomError(f"{name}s up to {largest[name]:g} with {needed[name]} decimals need over 18 digits")
        self._largest = largest
        if needed != current:
            queued = EventArrays._make(self._events.columns)
            price_factor = 10 ** (needed["price"] - current["price"])
            size_factor = 10 ** (needed["size"] - current["size"])
            rescale(queued.price, price_factor)
            rescale(queued.size, size_factor)
            for replay in self.replays:
                replay.rescale(price_factor, size_factor)
            self.instrument = replace(self.instrument, price_decimals=needed["price"], size_decimals=needed["size"])
