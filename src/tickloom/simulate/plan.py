"""What to simulate. This module imports nothing heavy."""

import datetime
import string
from dataclasses import dataclass
from typing import Literal

from tickloom.venues import SIMULATED_PREFIX

# With their usual rates in ticks.
FX_PAIRS = {
    "eurusd": 118_000,
    "gbpusd": 138_000,
    "audusd": 74_000,
    "nzdusd": 70_000,
    "usdchf": 92_000,
    "usdcad": 125_000,
}
_FOR_TRADING = tuple(SIMULATED_PREFIX + name for name in ("LEAD", "FOLLOW", "HOME", "AWAY", "FUTURES", "CBOE_FX"))


def is_for_trading(venue: str) -> bool:
    """Such a simulated venue's orders mean nothing, so the surveillance studies pass it over."""
    return venue.startswith(_FOR_TRADING)


@dataclass(frozen=True)
class Plan:
    """``events`` is roughly the rows of one symbol's day in a full order log; ``depth`` is LOBSTER's."""

    feed: Literal["lobster", "moex", "venues", "crosslisted", "fx"] = "lobster"
    symbols: int = 3
    days: int = 6
    events: int = 60_000
    depth: int = 10
    start: datetime.date = datetime.date(2024, 3, 4)
    seed: int = 0
    followers: int = 1
    lag: float = 0.02  # seconds
    drift: float = 0.0  # pips before and in the fix window, of a sign that changes by day
    dislocations: int = 100  # for each stock and day

    @property
    def symbol_names(self) -> list[str]:
        """``SIM_A`` to ``SIM_Z``, then ``SIM_A1`` and so on."""
        letters = string.ascii_uppercase
        return [f"{SIMULATED_PREFIX}{letters[n % 26]}{n // 26 or ''}" for n in range(self.symbols)]

    @property
    def dates(self) -> list[datetime.date]:
        """The weekdays from ``start`` on."""
        calendar = (self.start + datetime.timedelta(days=n) for n in range(2 * self.days + 2))
        return [day for day in calendar if day.weekday() < 5][: self.days]


DEMO = (
    Plan(),
    Plan("venues", symbols=1, events=20_000),
    Plan("crosslisted", symbols=4, days=9, events=8000),
    Plan("fx", symbols=1, days=24, events=8000, drift=10),
)
DEMO_LATER = Plan(days=1, start=datetime.date(2024, 3, 12))  # the weekday after those of the first plan
DEMO_STUDY = "example"
