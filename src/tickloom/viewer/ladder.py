"""The book after one event. A *step* leads from one row of ``books --every event`` to the next."""

from dataclasses import dataclass

import polars as pl

from tickloom.lake.codes import BUY, SELL
from tickloom.lake.frames import as_shown
from tickloom.lake.scaling import to_natural
from tickloom.viewer.event_file import EventFile

_EVENTS_SHOWN = 8
Level = tuple[float, float | None]  # a price and its size, where the feed has sizes


@dataclass(frozen=True)
class Ladder:
    """The best levels first. ``events`` are the latest, and those from ``step_from`` on made this step.

    ``seq`` is None before the first event. ``earlier`` and ``later`` are those of the steps beside it.
    """

    seq: int | None
    ts: int | None
    is_halted: bool
    bids: list[Level]
    asks: list[Level]
    events: pl.DataFrame
    step_from: int
    earlier: int | None
    later: int | None


def ladder_after(events: EventFile, seq: int, depth: int) -> Ladder:
    """Return the book after an event. If that is part of a larger change, the change is completed."""
    row = events.row_after(seq)
    completed = events.settled_after(row - 1) if row else None
    return _ladder(events, completed or row, depth)


def ladder_at(events: EventFile, ts: int, depth: int) -> Ladder:
    """Return the book of the events strictly before a time."""
    return _ladder(events, events.row_at(ts), depth)


def _ladder(events: EventFile, row: int, depth: int) -> Ladder:
    row = events.settled_until(row)
    replay = events.replay_at(row)

    def levels(side: int) -> list[Level]:
        prices, sizes = (values[:depth] for values in replay.levels(side))
        shown = pl.Series(to_natural(sizes, events.info.size_decimals), nan_to_null=True)
        return list(zip(to_natural(prices, events.info.price_decimals).tolist(), shown, strict=True))

    seq = events.seq_before(row) if row else None
    step_starts = 0 if seq is None else events.settled_until(events.row_after(seq - 1))
    earlier = events.seq_before(step_starts) if step_starts else None
    next_ends = events.settled_after(row if seq is None else events.row_after(seq))
    latest = events.between(events.row_after((seq or 0) - _EVENTS_SHOWN) if row else 0, row)
    return Ladder(
        seq=seq,
        ts=replay.state("clock") if row else None,
        is_halted=bool(replay.state("halted")),
        bids=levels(BUY),
        asks=levels(SELL),
        events=as_shown(latest),
        step_from=(earlier or 0) + 1,
        earlier=earlier,
        later=events.seq_before(next_ends) if next_ends else None,
    )
