"""Each venue's time zone, phases of trading and tick rule."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tickloom import calendars
from tickloom.calendars import Hours, Span

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Starts every symbol that the simulator writes, and so every venue that such a symbol is filed under.
SIMULATED_PREFIX = "SIM_"
INJECTED_PREFIX = "INJ_"  # likewise, for real days with frauds put in
_ORIGINS = {SIMULATED_PREFIX: "simulated", INJECTED_PREFIX: "injected"}

_CURRENCIES = frozenset(
    "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EUR GBP HKD HUF IDR ILS INR ISK JPY KRW KWD KZT MXN MYR NOK "
    "NZD PEN PHP PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD XAG XAU ZAR".split()
)

TickTable = tuple[tuple[float, float], ...]
ClockSpans = tuple[tuple[time, time], ...]
CONTINUOUS = "continuous"
AUCTION = "auction"
BREAK = "break"
# An auction's trades are stamped just after its end. If continuous trading follows soon, the wait belongs to it too.
_UNCROSSING = MINUTE
_WAIT_FOR_THE_OPEN = 10 * MINUTE


class Phase(NamedTuple):
    """A part of a trading day, in UTC nanoseconds with its end left out."""

    name: str
    start: int
    end: int


@dataclass(frozen=True)
class Venue:
    """A venue's rules.

    ``tick_table`` holds rising (from price, tick) pairs; an empty one means that the tick is inferred.
    ``day_starts`` after midnight is the time on the evening before at which a trading day begins.
    ``calendar`` names the market that gives the hours, breaks, auctions and holidays which are None here.
    A venue that ``follows_listing`` keeps that market's hours, but trades on through its midday auctions.
    """

    tz: str = "UTC"
    open: time | None = None
    close: time | None = None
    day_starts: time = time(0)
    tick_table: TickTable = ()
    symbol_ticks: dict[str, float] = field(default_factory=dict)
    calendar: str | None = None
    breaks: ClockSpans | None = None
    auctions: ClockSpans | None = None
    holidays: tuple[date, ...] | None = None
    early_closes: dict[date, time] = field(default_factory=dict)
    follows_listing: bool = False

    def ticks(self, symbol: str) -> TickTable:
        """Return the tick table of one symbol."""
        return ((0.0, self.symbol_ticks[symbol]),) if symbol in self.symbol_ticks else self.tick_table

    def session(self, day: date) -> Span:
        """Return when continuous trading first opens and last closes. On a holiday both are the day's start."""
        periods = self.continuous(day)
        return (periods[0][0], periods[-1][1]) if periods else (self.day_start(day), self.day_start(day))

    def continuous(self, day: date) -> list[Span]:
        """List a trading day's periods of continuous trading."""
        return [(phase.start, phase.end) for phase in self.phases(day) if phase.name == CONTINUOUS]

    def pauses(self, day: date, *names: str) -> tuple[Span, ...]:
        """List the auctions, each until it has uncrossed, and the breaks; or only the phases of some ``names``."""
        phases = self.phases(day)
        opens = [phase.start for phase in phases if phase.name == CONTINUOUS]
        pauses = []
        for name, start, end in phases:
            if name == AUCTION:
                end = next((at for at in opens if end <= at <= end + _WAIT_FOR_THE_OPEN), end + _UNCROSSING)
            if name in (names or (AUCTION, BREAK)):
                pauses.append((start, end))
        return tuple(pauses)

    def phases(self, day: date) -> list[Phase]:
        """List a trading day's phases in order. A holiday has none."""
        hours = self._hours(day)
        if hours is None:
            return []
        auctions = self._auctions(day, hours)
        phases = [Phase(AUCTION, *auction) for auction in auctions]
        for name, spans, exceptions in (
            (BREAK, hours.breaks, auctions),
            (CONTINUOUS, [(hours.open, hours.close)], [*auctions, *hours.breaks]),
        ):
            phases += [Phase(name, *part) for span in spans for part in without(span, exceptions)]
        return sorted(phases, key=lambda phase: phase.start)

    def _hours(self, day: date) -> Hours | None:
        is_listed = self.calendar is not None and calendars.has_year(self.calendar, day.year)
        listed = calendars.hours_of(self.calendar, day) if self.calendar and is_listed else None
        is_holiday = (is_listed and listed is None) if self.holidays is None else day in self.holidays
        if is_holiday:
            return None
        usual = listed or self._usual_hours(day)
        opens = usual.open if self.open is None else self._moment(day, self.open)
        close = self.early_closes.get(day, self.close)
        closes = usual.close if close is None else self._end(day, close)
        breaks = usual.breaks if self.breaks is None else self._spans(day, self.breaks)
        return Hours(opens, closes, tuple(span for span in breaks if opens < span[1] and span[0] < closes))

    def _usual_hours(self, day: date) -> Hours:
        """For a day that the calendar lacks, take its latest hours; with no calendar, the whole day."""
        if self.calendar is None:
            return Hours(self.day_start(day), self.day_start(day + timedelta(days=1)), ())
        clock = calendars.clock_of(self.calendar)
        local = Venue(clock.tz, day_starts=clock.day_starts)
        return Hours(local._moment(day, clock.open), local._end(day, clock.close), local._spans(day, clock.breaks))

    def _auctions(self, day: date, hours: Hours) -> list[Span]:
        """An ``open`` or a ``close`` that is set is that of continuous trading, so no auction goes with it."""
        if self.auctions is not None:
            return [span for span in self._spans(day, self.auctions) if span[0] <= hours.close + _WAIT_FOR_THE_OPEN]
        spans = []
        for auction in calendars.auctions_of(self.calendar or "", day):
            if auction.open and self.open is None:
                spans.append((hours.open + auction.open[0] * MINUTE, hours.open + auction.open[1] * MINUTE))
            elif auction.close and self.close is None:
                spans.append((hours.close + auction.close[0] * MINUTE, hours.close + auction.close[1] * MINUTE))
            elif auction.at and not self.follows_listing:
                spans += [span for span in self._spans(day, (auction.at,)) if hours.open < span[1] < hours.close]
        return spans

    def _spans(self, day: date, clocks: ClockSpans) -> tuple[Span, ...]:
        return tuple((self._moment(day, start), self._end(day, end)) for start, end in clocks)

    def _end(self, day: date, clock: time) -> int:
        return self.day_start(day + timedelta(days=1)) if clock == self.day_starts else self._moment(day, clock)

    def day_start(self, day: date) -> int:
        """Return the first UTC nanosecond that belongs to a trading day."""
        return self._moment(day, self.day_starts)

    def _moment(self, day: date, clock: time) -> int:
        if time(0) < self.day_starts <= clock:
            day -= timedelta(days=1)
        return to_ns(datetime.combine(day, clock, ZoneInfo(self.tz)))


def without(span: Span, exceptions: Sequence[Span]) -> list[Span]:
    """Return what is left of a period when others are cut out of it."""
    start, end = span
    parts = []
    for cut_start, cut_end in sorted(exceptions):
        parts.append((start, min(cut_start, end)))
        start = max(start, cut_end)
    return [(first, last) for first, last in (*parts, (start, end)) if first < last]


# Simulated days keep these hours on every date. Real ones follow the calendar of the venue's name.
KNOWN_VENUES = {
    "NASDAQ": Venue("America/New_York", time(9, 30), time(16), tick_table=((0.0, 0.0001), (1.0, 0.01))),
    "MOEX": Venue("Europe/Moscow", time(10), time(18, 45)),
    "CME": Venue("America/Chicago", time(17), time(16), day_starts=time(16)),
    "CBOE_FX": Venue("America/New_York", day_starts=time(17)),
}


def prefix_of(name: str) -> str:
    """Return the prefix that marks a symbol or venue as not real, or nothing."""
    return next(filter(name.startswith, _ORIGINS), "")


def origin(venue: str) -> str:
    """Say whether a venue's data is ``real``, ``simulated`` or ``injected``."""
    return _ORIGINS.get(prefix_of(venue), "real")


def currency_pair(symbol: str) -> str | None:
    """Spell a symbol such as ``EUR/USD`` as ``EURUSD``, keeping its prefix. Return None if it names no pair."""
    prefix = prefix_of(symbol)
    letters = re.sub(r"[/_. -]", "", symbol.removeprefix(prefix)).upper()
    return prefix + letters if {letters[:3], letters[3:]} <= _CURRENCIES else None


def to_ns(moment: datetime) -> int:
    """Convert an aware time to UTC nanoseconds."""
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000


def midnight(day: date | str) -> int:
    """Return when a date begins in UTC."""
    return to_ns(datetime.fromisoformat(f"{day}T00:00Z"))


def from_ns(ns: int, tz: str = "UTC") -> datetime:
    """Convert UTC nanoseconds to an aware time, to the microsecond."""
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=ns // 1000)).astimezone(ZoneInfo(tz))


def parse_time(text: str) -> int:
    """Read an ISO time as UTC nanoseconds. One that gives no offset is in UTC. Raise ValueError if it is none."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year < 2200:
        raise ValueError(f"{text!r} is not a time such as 2012-06-21T15:00:00.25Z")
    fraction = re.search(r":\d\d[.,](\d+)", text)
    nanoseconds = int(fraction[1].ljust(9, "0")[6:9]) if fraction else 0
    return to_ns(moment.replace(tzinfo=moment.tzinfo or UTC)) + nanoseconds


def iso_time(ns: int) -> str:
    """Spell UTC nanoseconds with all their digits."""
    to_microseconds = from_ns(ns).replace(tzinfo=None).isoformat(timespec="microseconds")
    return f"{to_microseconds}{ns % 1000:03}Z"
