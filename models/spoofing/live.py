"""Score a venue's events as they come."""

import datetime
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain

import numpy as np
import polars as pl

from tickloom.book.pauses import is_during
from tickloom.book.queue import Queue
from tickloom.book.replay import Instrument
from tickloom.compiled import Array, Bools, Ints
from tickloom.errors import NotEnoughDataError, TickloomError, UsageError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL, FLAG_HISTORY, ORDER_FEATURES, SIDES
from tickloom.features.spoofing.compute import COMPUTED
from tickloom.features.spoofing.history import FlagHistory
from tickloom.features.spoofing.labels import is_candidate
from tickloom.features.spoofing.live import LiveFeatures
from tickloom.feeds.single import pack_event, pack_frame, side_code, time_in_ns
from tickloom.lake.scaling import NO_VALUE
from tickloom.lake.spill import RECORD
from tickloom.models.classifiers.catalog import SEQUENCE_STEPS
from tickloom.models.spoofing.episodes import MAX_PAUSE
from tickloom.models.spoofing.forecaster import Forecaster
from tickloom.models.spoofing.observed import COLUMNS, Observed, earlier_ticks
from tickloom.models.spoofing.risk import COUNTS
from tickloom.models.spoofing.scores import OrderScore, Score
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.venues import HOUR, SECOND, Venue, from_ns

MAX_SILENCE = HOUR  # a symbol is not scored for longer after its last event
_EVENTS_HELD = 512  # so that little is left to do when a score falls due
_TIMES_AT_ONCE = 1024
_OBSERVED = (*COLUMNS, *COUNTS)
_OF_A_TICK = [_OBSERVED.index(name) for name in COMPUTED]
_OF_AN_ORDER = [_OBSERVED.index(name) for name in (*COMPUTED, *ORDER_FEATURES)]
# Gives the ``side`` and ``known_ts`` of a symbol's flags on a trading date, or None if no list speaks for it.
StoredFlags = Callable[[str, datetime.date], pl.DataFrame | None]


@dataclass
class _Symbol:
    name: str
    features: LiveFeatures
    done: int  # no time up to this one is still to be scored
    flags: FlagHistory = field(default_factory=FlagHistory)
    has_list: bool = False
    day_ends: int = NO_VALUE
    last_alerts: list[int] = field(default_factory=lambda: [NO_VALUE] * len(SIDES))
    ticks: Queue = field(
        default_factory=lambda: Queue(np.empty(0, np.int64), np.empty((0, len(_OBSERVED)), np.float32))
    )


class LiveScorer:
    """Takes events in time order, and returns each side's risk at regular times.

    A time is scored once an event at or after it arrives, from the events strictly before it.
    ``tickloom.live_spoofing`` makes a scorer from a registered model.

    Args:
        model: The fitted model.
        venue: The venue of the events, which gives each symbol's tick sizes.
        every: Nanoseconds between scores. Every multiple of it is scored.
        visible_depth: How many price levels the feed shows, or None if it shows the whole book.
        stored_flags: Finds the flags of a symbol's day in the workspace.

    Attributes:
        model: The fitted model.
        late_events: How many events came after their time had been scored.
    """

    def __init__(
        self,
        model: SpoofingModel,
        venue: Venue,
        every: int = CLOCK_INTERVAL,
        visible_depth: int | None = None,
        stored_flags: StoredFlags | None = None,
    ) -> None:
        if added := model.market.added:
            raise UsageError(f"the model uses {', '.join(added)}, and an added feature is computed only on stored days")
        self.model = model
        self.late_events = 0
        self._venue = venue
        self._pauses = cache(venue.pauses)
        self._every = every
        self._visible_depth = visible_depth
        self._stored_flags = stored_flags if any(logit.by_flags for logit in model.market.logits) else None
        self._gets_flags = False
        self._early_flags: dict[str, FlagHistory] = {}  # of symbols that have had no event
        self._symbols: dict[str, _Symbol] = {}
        self._held: dict[str, list[tuple[float, ...]]] = {}
        self._held_count = 0
        self._due = NO_VALUE
        self._owed: list[Score] = []

    def add(
        self,
        symbol: str,
        ts: int | datetime.datetime,
        action: str,
        side: str | None = None,
        order_id: int | None = None,
        price: float | None = None,
        size: float | None = None,
        flags: int = 0,
    ) -> list[Score]:
        """Take one event, spelled as in the ``events`` view.

        Args:
            symbol: The event's symbol.
            ts: Its time, as UTC nanoseconds or a datetime. A datetime with no zone is UTC.
            action: What happened, such as ``"add"`` or ``"cancel"``: an ``Action`` of ``tickloom.lake.codes``, in
                lower case.
            side: ``"buy"`` or ``"sell"``, if the event has a side.
            order_id: The id of the order that it concerns, if any.
            price: Its price, if it has one.
            size: Its size, if it has one.
            flags: Its flags, which are the bits in ``tickloom.lake.codes``.

        Returns:
            The scores that have fallen due, by time and then symbol. Most events bring none.

        Raises:
            UsageError: If the event is not valid. It then changes nothing.
        """
        record = pack_event(ts, action, side, order_id, price, size, flags)
        self._held.setdefault(symbol, []).append(record)
        self._held_count += 1
        if record[0] < self._due and self._held_count < _EVENTS_HELD:
            return []
        return self.push_records((), int(record[0]))

    def push(self, events: pl.DataFrame) -> list[Score]:
        """Take many events at once.

        Args:
            events: A frame in time order with the columns ``symbol``, ``ts``, ``action``, ``side``, ``order_id``,
                ``price``, ``size`` and perhaps ``flags``, as in the ``events`` view.

        Returns:
            The scores that have fallen due, by time and then symbol.

        Raises:
            TickloomError: If a required column is missing or a row is not valid. No event is then taken.
        """
        if events.is_empty():
            return []
        records = pack_frame(events)
        rows_of_symbols = events.select("symbol").with_row_index().group_by("symbol", maintain_order=True).agg("index")
        by_symbol = ((symbol, records[rows]) for symbol, rows in rows_of_symbols.iter_rows())
        return self.push_records(by_symbol, int(records["ts"][-1]))

    def advance(self, ts: int | datetime.datetime) -> list[Score]:
        """Say that a time has come with no further event, as on a heartbeat.

        Args:
            ts: The time, as UTC nanoseconds or a datetime. A datetime with no zone is UTC.

        Returns:
            The scores that have fallen due up to and including ``ts``, by time and then symbol.

        Raises:
            UsageError: If ``ts`` is neither a datetime nor a whole number.
        """
        return self.push_records((), time_in_ns(ts), for_all=True)

    def add_flag(self, symbol: str, ts: int | datetime.datetime, side: str) -> None:
        """Take a flag as it arrives. From the first on, a symbol that has none counts as not flagged, not as unknown.

        Args:
            symbol: The flagged order's symbol.
            ts: When that order was placed, as UTC nanoseconds or a datetime. The flag counts from the model's
                ``delay_seconds`` after that, and changes no score that has been returned.
            side: ``"buy"`` or ``"sell"``.

        Raises:
            UsageError: If the time or the side is not valid.
        """
        if side not in SIDES:
            raise UsageError(f"a flag's side is buy or sell, not {side!r}")
        known_ts = time_in_ns(ts) + round(self.model.flags.delay_seconds * SECOND)
        known = self._symbols.get(symbol)
        history = known.flags if known else self._early_flags.setdefault(symbol, FlagHistory())
        history.add(pl.DataFrame({"side": [side], "known_ts": [known_ts]}))
        self._gets_flags = True

    def push_records(self, events: Iterable[tuple[str, Array]], now: int, *, for_all: bool = False) -> list[Score]:
        """Take checked events by symbol, in the layout of ``spill.RECORD``. ``now`` is the time of the last."""
        scores = [score for batch in self.stream_records(events, now, for_all=for_all) for score in batch]
        return sorted(scores, key=lambda score: (score.ts, score.symbol))

    def stream_records(
        self, events: Iterable[tuple[str, Array]], now: int, *, for_all: bool = False
    ) -> Iterator[list[Score]]:
        """Do as ``push_records``, yielding a symbol's scores at a time, so that a long backlog takes little memory."""
        yield self._take(events)
        # Once events have come late, one symbol's time no longer vouches for the others'.
        shared = now if for_all or not self.late_events else NO_VALUE
        for symbol in self._symbols.values():
            yield from self._scores_until(symbol, max(symbol.features.clock, shared))
        self._due = (now // self._every + 1) * self._every

    def score_order(self, symbol: str, ts: int | datetime.datetime, side: str, price: float, size: float) -> OrderScore:
        """Score an order before it is added. Scores that fall due on the way come with the next event.

        Args:
            symbol: The order's symbol, of which the scorer must have had an event.
            ts: Its time, as UTC nanoseconds or a datetime. A datetime with no zone is UTC.
            side: ``"buy"`` or ``"sell"``.
            price: Its limit price.
            size: Its size.

        Returns:
            The order's score. The order is not put in the book; ``add`` does that.

        Raises:
            NotEnoughDataError: If training had too few labels for a model of single orders.
            UsageError: If the time, side, price or size is not valid.
            TickloomError: If the symbol has had no event, or has already moved past ``ts``.
        """
        model = self.model.orders
        time = time_in_ns(ts)
        if model is None:
            raise NotEnoughDataError("this model has no part for single orders; its report says why")
        if not (math.isfinite(price) and 0 < size < math.inf) or not side:
            raise UsageError("an order to score needs a side, a finite price and a positive size")
        code = side_code(side)
        self._owed = self._take(())
        state = self._symbols.get(symbol)
        if state is None or time < max(state.features.reached, state.features.clock):
            raise TickloomError(f"{symbol}: an order can be scored only at or after the symbol's latest event")
        self._owed += chain.from_iterable(self._scores_until(state, time))
        times = np.array([time])
        values = self._with_flags(state, times, state.features.of_order(time, code, price, size), _OF_AN_ORDER)
        observed = Observed(self._with_earlier(state, times, values, model), np.array([side == "sell"]), COUNTS)
        scores = model.score_observed(observed)
        (drivers,) = model.drivers(observed)
        in_sample = time <= model.training.until
        score = OrderScore(float(scores.rtsp[0]), float(scores.probability[0]), in_sample, drivers)
        order = pl.DataFrame({name: values[:, COLUMNS.index(name)] for name in ORDER_FEATURES}, nan_to_null=True)
        score.risk = score.probability
        if order.select(is_candidate(self.model.rule)).item():
            score.risk = float(scores.risk[0])
        return score

    def _take(self, events: Iterable[tuple[str, Array]]) -> list[Score]:
        held = [(name, np.array(rows, RECORD)) for name, rows in self._held.items()]
        scores = self._owed
        self._owed = []
        self._held = {}
        self._held_count = 0
        for name, records in (*held, *events):
            times = records["ts"]
            if name not in self._symbols:
                instrument = Instrument(ticks=self._venue.ticks(name), visible_depth=self._visible_depth)
                features = LiveFeatures(instrument, self.model.rule)
                flags = self._early_flags.pop(name, FlagHistory())
                self._symbols[name] = _Symbol(name, features, int(times[0]), flags)
            symbol = self._symbols[name]
            if symbol.features.reached > symbol.features.clock:
                self.late_events += int((times < symbol.features.reached).sum())
            clock = np.maximum.accumulate(np.maximum(times, max(symbol.features.clock, times[0])))
            after_silences = np.flatnonzero(np.diff(clock) > MAX_SILENCE) + 1
            for stretch in np.split(records, after_silences):
                if symbol.features.clock != NO_VALUE and stretch["ts"][0] - symbol.features.clock > MAX_SILENCE:
                    scores += chain.from_iterable(self._scores_until(symbol, int(stretch["ts"][0])))
                self._load_flags(symbol, int(stretch["ts"][0]))
                symbol.features.add(stretch)
        return scores

    def _load_flags(self, symbol: _Symbol, time: int) -> None:
        """Look in the workspace once for each trading day."""
        if self._stored_flags is None or time < symbol.day_ends:
            return
        today = from_ns(time, self._venue.tz).date()
        dates = [today + datetime.timedelta(step) for step in (1, 0, -1)]
        date = next(date for date in dates if self._venue.day_start(date) <= time)
        symbol.day_ends = self._venue.day_start(date + datetime.timedelta(1))
        flags = self._stored_flags(symbol.name, date)
        symbol.has_list = flags is not None
        if flags is not None:
            symbol.flags.add(flags)

    def _with_flags(self, symbol: _Symbol, times: Ints, values: Array, places: list[int]) -> Array:
        """Put features in their ``places`` among the observed columns, and add the history of flags."""
        row = np.full((len(times), len(_OBSERVED)), np.nan, np.float32)
        row[:, places] = values
        if symbol.has_list or self._gets_flags:
            row[:, -len(FLAG_HISTORY) :] = symbol.flags.at(times)
        return row

    def _scores_until(self, symbol: _Symbol, now: int) -> Iterator[list[Score]]:
        features = symbol.features
        was_due = False
        for times in self._times(symbol.done, min(now, features.clock + MAX_SILENCE)):
            values, is_open = features.at(times, self.model.band_ticks)
            padded = self._with_flags(symbol, times, values, _OF_A_TICK)
            if self.model.market.steps > 1:
                is_tick = times % CLOCK_INTERVAL == 0
                symbol.ticks.drop(max(0, len(symbol.ticks.columns[0]) - SEQUENCE_STEPS))
                symbol.ticks.append(times[is_tick], padded[is_tick])
            wanted = is_open & (times % self._every == 0) & ~self._is_paused(times)
            was_due = True
            yield self._score(symbol, times[wanted], padded[wanted])
        if not was_due and features.clock > features.reached:
            features.catch_up(features.clock)
        symbol.done = max(symbol.done, now)

    def _is_paused(self, times: Ints) -> Bools:
        """Mark the times in an auction or a break. A trading day may start on the evening before its date."""
        first, last = (from_ns(int(time), self._venue.tz).date() for time in (times[0], times[-1]))
        days = (first + datetime.timedelta(number) for number in range((last - first).days + 2))
        return is_during(times, [pause for day in days for pause in self._pauses(day)])

    def _times(self, after: int, until: int) -> Iterator[Ints]:
        """A sequence model also needs the ticks of the study's clock."""
        steps = {self._every, CLOCK_INTERVAL} if self.model.market.steps > 1 else {self._every}
        span = _TIMES_AT_ONCE * min(steps)
        for start in range(after, until, span):
            end = min(start + span, until)
            grids = [np.arange(start // step + 1, end // step + 1) * step for step in steps]
            times = np.union1d(*grids) if len(grids) > 1 else grids[0]
            if len(times):
                yield times

    def _with_earlier(self, symbol: _Symbol, times: Ints, values: Array, model: Forecaster) -> Array:
        if model.steps == 1:
            return values[:, None]
        earlier = earlier_ticks(times, *symbol.ticks.columns)
        return np.concatenate([earlier[:, 1 - model.steps :], values[:, None]], axis=1)

    def _score(self, symbol: _Symbol, times: Ints, values: Array) -> list[Score]:
        model = self.model.market
        sides = len(SIDES)
        both_sides = np.repeat(self._with_earlier(symbol, times, values, model), sides, axis=0)
        observed = Observed(both_sides, np.tile([side == "sell" for side in SIDES], len(times)), COUNTS)
        scored = model.score_observed(observed)
        moments = np.repeat(times, sides).tolist()
        starts = []
        for row in np.flatnonzero(scored.alert).tolist():
            if moments[row] - symbol.last_alerts[row % sides] > MAX_PAUSE:
                starts.append(row)
            symbol.last_alerts[row % sides] = moments[row]
        drivers = {}
        if starts:
            drivers = dict(zip(starts, model.drivers(observed.take(np.array(starts))), strict=True))
        columns = zip(moments, scored.rtsp.tolist(), scored.probability.tolist(), scored.alert.tolist(), strict=True)
        scores = [
            Score(
                symbol.name, ts, SIDES[row % sides], rtsp, chance, alert, ts <= model.training.until, drivers.get(row)
            )
            for row, (ts, rtsp, chance, alert) in enumerate(columns)
        ]
        for score, risk in zip(scores, scored.risk.tolist(), strict=True):
            score.risk = risk
        return scores
