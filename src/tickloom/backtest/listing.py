"""An instrument in a backtest, and the merged stream of all instruments' changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tickloom.backtest.costs import Costs, exact
from tickloom.backtest.records import NEVER
from tickloom.book.recording import Recording
from tickloom.book.records import CHANGE, Change
from tickloom.book.replay import ChangeLog, Replay
from tickloom.compiled import Array, Ints, compiled
from tickloom.errors import NotEnoughDataError
from tickloom.lake.scaling import NO_VALUE
from tickloom.venues import TickTable

_ROWS_IN_ALL = 65_536
_LEAST_ROWS = 4096
_TS = CHANGE.fields["ts"][1] // 8  # type: ignore[index]


@dataclass(frozen=True)
class Listing:
    """``hours`` end with the data. Latency is extreme above ``extreme_above`` messages in a millisecond, if not 0."""

    venue: str
    symbol: str
    recording: Recording
    costs: Costs
    hours: tuple[int, int]
    is_traded: bool = True
    extreme_above: int = 0
    time_step: int = 1  # that times are rounded up to
    predictions: pl.DataFrame | None = None  # a study's ``ts`` and ``prediction``, in time order

    def __str__(self) -> str:
        return f"{self.venue}:{self.symbol}"

    @property
    def ticks(self) -> TickTable:
        return tuple(sorted(self.costs.tick_table or self.recording.instrument.ticks))

    @cached_property
    def price_decimals(self) -> int:
        """The decimals that hold both the data's prices and the ticks."""
        return max([self.recording.instrument.price_decimals, *(_decimals(tick) for _, tick in self.ticks)])

    @cached_property
    def size_decimals(self) -> int:
        """The decimals that hold both the data's sizes and the lot."""
        return max(self.recording.instrument.size_decimals, _decimals(self.costs.lot))


def _decimals(number: float) -> int:
    return max(0, -int(exact(number).normalize().as_tuple().exponent))


@compiled
def _rescale(changes: Array, price_factor: int, size_factor: int) -> bool:
    """Give a replay's log the listing's decimals. Say whether every price has a size."""
    is_sized = True
    for change in changes:
        has_price = change.price != NO_VALUE
        has_size = change.size != NO_VALUE
        change.price *= price_factor if has_price else 1
        change.size *= size_factor if has_size and change.kind != Change.HALT else 1
        is_sized &= has_size | (not has_price) | (change.kind == Change.LEAVE)
    return is_sized


def _changes(listing: Listing, number: int, rows: int, with_leavers: bool) -> Iterator[Ints]:
    parts = _replayed(listing, number, rows, with_leavers)
    if listing.predictions is not None:
        parts = _with_predictions(parts, listing.predictions, number)
    for part in parts:
        if listing.time_step > 1:
            part[:, _TS] += -part[:, _TS] % listing.time_step
        yield part


def _with_predictions(parts: Iterator[Ints], predictions: pl.DataFrame, number: int) -> Iterator[Ints]:
    """Put each prediction behind the last change that it draws on, so that it takes the feed's way to the trader."""
    changes = np.zeros(predictions.height, CHANGE)
    changes["ts"] = predictions["ts"].cast(pl.Int64).to_numpy()
    changes["kind"] = Change.PREDICTION
    changes["price"] = predictions["prediction"].to_numpy().view(np.int64)
    changes["instrument"] = number
    waiting = changes.view(np.int64).reshape(-1, CHANGE.itemsize // 8)
    for part in parts:
        due, waiting = np.split(waiting, [waiting[:, _TS].searchsorted(part[-1, _TS], "right")])
        yield np.insert(part, part[:, _TS].searchsorted(due[:, _TS]), due, axis=0)
    if len(waiting):
        yield waiting


def _replayed(listing: Listing, number: int, rows: int, with_leavers: bool) -> Iterator[Ints]:
    instrument = listing.recording.instrument
    factors = (
        10 ** (listing.price_decimals - instrument.price_decimals),
        10 ** (listing.size_decimals - instrument.size_decimals),
    )
    replay = Replay(instrument, step_rows=rows, log=ChangeLog(number, with_leavers))
    for step in replay.run(listing.recording.batches()):
        if len(step.changes):
            has_sizes = _rescale(step.changes, *factors)
            if listing.is_traded and not has_sizes:
                raise NotEnoughDataError(f"{listing} has no sizes, which fills need")
            yield step.changes.view(np.int64).reshape(len(step.changes), -1)


def merged_changes(listings: Sequence[Listing], with_leavers: bool) -> Iterator[tuple[Array, int]]:
    """Yield CHANGE in time order, with a horizon before which no more will come. Ties go by the listings' order."""
    rows = max(_LEAST_ROWS, _ROWS_IN_ALL // len(listings))
    streams = [_changes(listing, number, rows, with_leavers) for number, listing in enumerate(listings)]
    if len(streams) == 1:
        yield from ((part.view(CHANGE).ravel(), int(part[-1, _TS])) for part in streams[0])
        return
    held = [np.empty((0, CHANGE.itemsize // 8), np.int64) for _ in streams]
    reached = [NO_VALUE] * len(streams)
    horizon = NO_VALUE
    while horizon < NEVER:
        for number, stream in enumerate(streams):
            # Topping every stream up keeps a round from being cut short by each in turn.
            while reached[number] == horizon or (reached[number] < NEVER and len(held[number]) < rows // 2):
                part = next(stream, None)
                if part is None:
                    reached[number] = NEVER
                else:
                    held[number] = np.concatenate([held[number], part])
                    reached[number] = int(part[-1, _TS])
        horizon = min(reached)
        cuts = [int(changes[:, _TS].searchsorted(horizon)) for changes in held]
        due = np.concatenate([changes[:cut] for changes, cut in zip(held, cuts, strict=True)])
        held = [changes[cut:] for changes, cut in zip(held, cuts, strict=True)]
        yield due.take(np.argsort(due[:, _TS], kind="stable"), axis=0).view(CHANGE).ravel(), horizon
