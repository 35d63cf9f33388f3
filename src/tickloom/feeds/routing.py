"""Send each event to its partition: its venue and symbol, on the venue's trading date."""

import datetime
from collections import Counter
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from tickloom.compiled import Ints, compiled
from tickloom.feeds.base import Batch, Feed, RawFile
from tickloom.feeds.rows import shorten
from tickloom.feeds.values import is_constant
from tickloom.lake.codes import Flag
from tickloom.lake.partition import Partition, is_storable
from tickloom.lake.staging import Provenance
from tickloom.settings import Settings
from tickloom.venues import DAY, Venue, prefix_of

_EPOCH = datetime.date(1970, 1, 1)
_DAYS_AN_INSTRUMENT = 2**18  # more than 1900 to 2200, either side of the epoch
_NO_DAY = -_DAYS_AN_INSTRUMENT


@dataclass(frozen=True)
class _Instrument:
    venue: str
    symbol: str
    rules: Venue
    provenance: Provenance


class Parts(Protocol):
    """Whatever collects the routed events, and knows each partition by a number."""

    def part(self, partition: Partition, provenance: Provenance) -> int:
        """Give a partition its number."""


class Router:
    """Routes the batches of one file. ``left_out`` counts the events that the user's options did not select."""

    def __init__(self, file: RawFile, feed: Feed, settings: Settings, staging: Parts) -> None:
        self._file = file
        self._feed = feed
        self._settings = settings
        self._staging = staging
        self.left_out: Counter[str] = Counter()
        self._renamed_venue: str | None = None
        self._is_first = True
        self._numbers: dict[tuple[str | None, str], int] = {}
        self._instruments: list[_Instrument] = []
        self._latest_days: Ints = np.empty(0, np.int64)
        self._parts: dict[int, int] = {}

    def select(self, batch: Batch) -> pl.DataFrame:
        """Apply ``--symbol`` and ``--venue``. The latter renames a file's only venue, and selects among several."""
        options = self._file.options
        events = batch.events
        if options.symbols and batch.symbol not in options.symbols:
            if batch.symbol:
                events = events.with_columns(symbol=pl.lit(batch.symbol))
            events = self._keep(events, pl.col("symbol").cast(pl.String).is_in(options.symbols), "symbol")
        if options.venue and "venue" in events and events.height:
            if self._is_first and events["venue"].n_unique() == 1:
                self._renamed_venue = events["venue"][0]
            self._is_first = False
            has_venue = pl.col("venue") == (self._renamed_venue or options.venue)
            events = self._keep(events, has_venue.fill_null(True), "venue")
        return events

    def parts(self, batch: Batch, events: pl.DataFrame, ts: Ints) -> Ints:
        """Return the staging's number of each event's partition."""
        instruments, present = self._instrument_numbers(batch, events)
        if "date" in events:
            days = events["date"].to_physical().to_numpy().astype(np.int64)
        else:
            days = self._days(instruments, present, ts)
        if self._instruments[present[0]].provenance.carries_book:
            _keep_rising(instruments, days, self._latest_days)
        if len(present) == 1 and days.min() == days.max():
            only_key = present[0] * 2 * _DAYS_AN_INSTRUMENT + int(days[0]) + _DAYS_AN_INSTRUMENT
            return np.full(len(days), self._part(only_key))
        keys = instruments * 2 * _DAYS_AN_INSTRUMENT + days + _DAYS_AN_INSTRUMENT
        series = pl.Series(keys)
        distinct = series.unique()
        return series.replace_strict(distinct, [self._part(key) for key in distinct.to_list()]).to_numpy(writable=True)

    def _keep(self, events: pl.DataFrame, wanted: pl.Expr, what: str) -> pl.DataFrame:
        is_vendor_row = (pl.col("flags") & (Flag.IMPLIED | Flag.SAME_ROW)) == 0 if "flags" in events else pl.lit(True)
        self.left_out[what] += events.select((~wanted & is_vendor_row).sum()).item()
        return events.filter(wanted)

    def _instrument_numbers(self, batch: Batch, events: pl.DataFrame) -> tuple[Ints, list[int]]:
        keys = [name for name in ("venue", "symbol") if name in events]
        names = events.select(keys)
        if "symbol" in names and names["symbol"].null_count():
            raise self._file.error("an event has no symbol")
        distinct = names.head(1) if all(map(is_constant, names)) else names.unique()
        count = distinct.height if keys else 1
        venues = distinct["venue"].to_list() if "venue" in keys else [None] * count
        symbols = distinct["symbol"].to_list() if "symbol" in keys else [batch.symbol or ""] * count
        numbers = [self._number(batch, name) for name in zip(venues, symbols, strict=True)]
        if len(numbers) == 1:
            return np.full(events.height, numbers[0]), numbers
        numbered = distinct.with_columns(number=pl.Series(numbers))
        found = names.join(numbered, on=keys, how="left", maintain_order="left", nulls_equal=True)
        return found["number"].to_numpy(writable=True), numbers

    def _number(self, batch: Batch, name: tuple[str | None, str]) -> int:
        """The name is a row's own venue, if it has one, and its symbol."""
        number = self._numbers.get(name)
        if number is None:
            number = self._numbers[name] = len(self._instruments)
            self._instruments.append(self._describe(batch, *name))
            if len(self._instruments) > len(self._latest_days):
                self._latest_days = np.concatenate([self._latest_days, np.full(len(self._instruments), _NO_DAY)])
        return number

    def _describe(self, batch: Batch, row_venue: str | None, symbol: str) -> _Instrument:
        file = self._file
        venue = file.options.venue or row_venue or batch.venue or self._feed.venue
        if venue is None:
            raise file.error("it does not name its venue; give --venue")
        if not venue.startswith(prefix_of(symbol)):
            venue = prefix_of(symbol) + venue
        for name in (venue, symbol):
            if not is_storable(name):
                raise file.error(f"{shorten(name)} is empty, too long or unprintable, so no venue or symbol")
        like = batch.like_venue or row_venue or batch.venue or self._feed.venue
        rules = self._settings.venue(venue, like, file.options.tz or batch.tz, symbol)
        carries_book = batch.carries_book and not {"orders", "levels"}.isdisjoint(batch.content)
        provenance = Provenance(
            self._feed.name, tuple(sorted(batch.content)), batch.depth, like, rules.tz, carries_book
        )
        return _Instrument(venue, symbol, rules, provenance)

    def _days(self, instruments: Ints, present: list[int], ts: Ints) -> Ints:
        by_clock: dict[tuple[str, datetime.time], list[int]] = {}
        for number in present:
            rules = self._instruments[number].rules
            by_clock.setdefault((rules.tz, rules.day_starts), []).append(number)
        days = np.empty(len(ts), np.int64)
        for numbers in by_clock.values():
            rows = slice(None) if len(by_clock) == 1 else np.isin(instruments, numbers)
            days[rows] = _trading_days(self._instruments[numbers[0]].rules, ts[rows])
        return days

    def _part(self, key: int) -> int:
        if key not in self._parts:
            number, day = divmod(key, 2 * _DAYS_AN_INSTRUMENT)
            instrument = self._instruments[number]
            date = _EPOCH + datetime.timedelta(day - _DAYS_AN_INSTRUMENT)
            self._parts[key] = self._staging.part(
                Partition(instrument.venue, instrument.symbol, date), instrument.provenance
            )
        return self._parts[key]


def _trading_days(rules: Venue, ts: Ints) -> Ints | int:
    earliest = int(ts.min())
    latest = int(ts.max())
    first = earliest // DAY - 2
    starts = [rules.day_start(_EPOCH + datetime.timedelta(day)) for day in range(first, latest // DAY + 3)]
    bounds = np.searchsorted(starts, [earliest, latest], side="right")
    if bounds[0] == bounds[1]:
        return first - 1 + int(bounds[0])
    return first - 1 + np.searchsorted(starts, ts, side="right")


@compiled
def _keep_rising(instruments: Ints, days: Ints, latest_days: Ints) -> None:
    """A book's changes must stay in order, even if the clock steps back over the start of a day."""
    for row, instrument in enumerate(instruments):
        days[row] = latest_days[instrument] = max(days[row], latest_days[instrument])
