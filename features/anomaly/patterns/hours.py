"""A day's hours as surveillance sees them: its parts, its close and its fix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tickloom.book.pauses import is_during
from tickloom.calendars import Span
from tickloom.compiled import Ints
from tickloom.venues import HOUR, MINUTE, SECOND, without

AT_THE_FIX = -1
CLOSING = 5 * MINUTE
_EDGE_MINUTES = (0, 2, 5, 10, 30)  # the parts of the day are shorter near its ends
_ROUND_THE_CLOCK = 24 * 60  # added to the parts of a day that has no open, so that none is taken for one
_REOPENING = 5 * MINUTE  # after a break, which is like the time soon after the open
_SAMPLED = 5 * SECOND


@dataclass(frozen=True)
class Hours:
    """A day's ``session``, the ``pauses`` in it, and the periods whose prices set its close and its fix.

    A market that never closes has no ``close``.
    """

    session: Span
    pauses: Sequence[Span] = ()
    close: Span | None = None
    fix: Span | None = None

    @property
    def marks(self) -> list[Span]:
        return [span for span in (self.close, self.fix) if span]

    def trading_in(self, period: Span) -> list[Span]:
        """List the parts of a period that are in no pause."""
        return without(period, self.pauses)

    def time_of_day(self, ts: Ints) -> Ints:
        """Name each time's part of the day by the minutes from the open to its start, or from the close, below 0."""
        opens, closes = self.session
        parts = (ts - opens) // HOUR * 60
        if self.close:
            edges = np.array(_EDGE_MINUTES)
            since_open = edges[edges.searchsorted((ts - opens).clip(0) / MINUTE, "right") - 1]
            parts = np.maximum(parts, since_open)
            for _, reopens in self.pauses:
                parts = np.where((reopens > opens) & is_during(ts, [(reopens, reopens + _REOPENING)]), 5, parts)
            for minutes in _EDGE_MINUTES[:0:-1]:
                parts = np.where(ts >= closes - minutes * MINUTE, -minutes, parts)
        else:
            parts += _ROUND_THE_CLOCK
        return np.where(is_during(ts, [self.fix] if self.fix else []), AT_THE_FIX, parts)

    def by_time_of_day(self, period: Span) -> dict[int, float]:
        """Count the hours of trading that a period has in each part of the day."""
        times = np.arange(*period, _SAMPLED)
        parts, counts = np.unique(self.time_of_day(times[~is_during(times, self.pauses)]), return_counts=True)
        return dict(zip(parts.tolist(), (counts * _SAMPLED / HOUR).tolist(), strict=True))
