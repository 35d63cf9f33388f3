"""Each venue's time zone, hours and tick rule."""

import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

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


@dataclass(frozen=True)
class Venue:
    """A venue's rules.

    ``tick_table`` holds rising (from price, tick) pairs; an empty one means that the tick is inferred.
    ``day_starts`` after midnight is the time on the evening before at which a trading day begins.
    """

    tz: str = "UTC"
    open: time | None = None
    close: time | None = None
    day_starts: time = time(0)
    tick_table: TickTable = ()
    symbol_ticks: dict[str, float] = field(default_factory=dict)

    def ticks(self, symbol: str) -> TickTable:
        """Return the tick table of one symbol."""
        return ((0.0, self.symbol_ticks[symbol]),) if symbol in self.symbol_ticks else self.tick_table

    def session(self, day: date) -> tuple[int, int]:
        """Return the open and close of a trading day in UTC nanoseconds."""
        opens = self._moment(day, self.open or self.day_starts)
        if self.close is None or self.close == self.day_starts:
            return opens, self.day_start(day + timedelta(days=1))
        return opens, self._moment(day, self.close)

    def day_start(self, day: date) -> int:
        """Return the first UTC nanosecond that belongs to a trading day."""
        return self._moment(day, self.day_starts)

    def _moment(self, day: date, clock: time) -> int:
        if time(0) < self.day_starts <= clock:
            day -= timedelta(days=1)
        return to_ns(datetime.combine(day, clock, ZoneInfo(self.tz)))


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


def from_ns(ns: int, tz: str = "UTC") -> datetime:
    """Convert UTC nanoseconds to an aware time, to the microsecond."""
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=ns // 1000)).astimezone(ZoneInfo(tz))


def iso_time(ns: int) -> str:
    """Spell UTC nanoseconds with all their digits."""
    to_microseconds = from_ns(ns).replace(tzinfo=None).isoformat(timespec="microseconds")
    return f"{to_microseconds}{ns % 1000:03}Z"
