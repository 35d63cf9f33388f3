"""The fix window, and the estimate of its mean that holds if the price is a random walk."""

import datetime
from collections.abc import Iterable
from zoneinfo import ZoneInfo

import numpy as np

from tickloom.compiled import Floats, Ints
from tickloom.outcome import counted
from tickloom.settings import FixSettings
from tickloom.venues import SECOND, Venue, currency_pair, to_ns

HALF = 150  # seconds on each side of the fix, by default
WIDENED = datetime.date(2015, 2, 15)  # WMR's window went from one minute to five
WATCHED = 600  # seconds before the fix from which it is forecast
_DAYS_TO_MONDAY = {4: 3, 5: 2}  # from Friday and Saturday
_BIG_PIPS = ("JPY", "HUF", "THB", "INR", "RUB")


def fix_time(day: datetime.date, venue: Venue, settings: FixSettings) -> int:
    """Return the fix that falls in a venue's trading day, in UTC nanoseconds."""
    nearby_dates = (day + datetime.timedelta(step) for step in (-1, 0, 1))
    times = (to_ns(datetime.datetime.combine(date, settings.at, ZoneInfo(settings.tz))) for date in nearby_dates)
    return next(time for time in times if time >= venue.day_start(day))


def next_weekday(day: datetime.date) -> datetime.date:
    return day + datetime.timedelta(_DAYS_TO_MONDAY.get(day.weekday(), 1))


def window_warning(dates: Iterable[datetime.date], averaging_seconds: int) -> str | None:
    """Say on how many of some days WMR itself averaged over another window."""
    is_early = [date < WIDENED for date in dates]
    if averaging_seconds != 60 and any(is_early):
        return (
            f"WMR's window was one minute before {WIDENED}, so on {counted(sum(is_early), 'day')} the mean of "
            f"{averaging_seconds} s is not the fix of the time; averaging_seconds = 60 under [fix] gives that"
        )
    if averaging_seconds == 60 and not all(is_early):
        return (
            f"WMR's window has been five minutes since {WIDENED}, so on {counted(is_early.count(False), 'day')} the "
            "mean of 60 s is not the fix of the time"
        )
    return None


def sample_times(fix: int, half: int = HALF) -> Ints:
    """Return the times of the window's samples, one a second."""
    return fix + np.arange(-half, half + 1, dtype=np.int64) * SECOND


def pip_of(symbol: str, settings: FixSettings) -> float | None:
    """Return a symbol's pip, or None for what is no currency pair."""
    if pip := settings.pips.get(symbol):
        return pip
    pair = currency_pair(symbol)
    if pair is None:
        return None
    return 0.01 if pair.endswith(_BIG_PIPS) else 0.0001


def _still_to_come(seconds_left: Floats, half: int) -> tuple[Floats, Floats]:
    """Return how many samples are not yet taken, and the seconds to the next."""
    count = np.clip(np.ceil(seconds_left), 0, 2 * half + 1)
    return count, seconds_left - np.maximum(count - 1, 0)


def naive_estimate(seconds_left: Floats, mids: Floats, sampled: Floats) -> Floats:
    """Count each sample to come as the present mid. Of the window's ``sampled`` mids only the past is read."""
    count, _ = _still_to_come(seconds_left, len(sampled) // 2)
    taken: Floats = np.concatenate([[0], sampled.cumsum()])[len(sampled) - count.astype(int)]
    return (taken + count * mids) / len(sampled)


def unit_variance(seconds_left: Floats, half: int = HALF) -> Floats:
    """Return the variance of the naive estimate's error, if the mid's is 1 a second."""
    count, wait = _still_to_come(seconds_left, half)
    return (wait * count**2 + (count - 1) * count * (2 * count - 1) / 6) / (2 * half + 1) ** 2


def unit_drift(seconds_left: Floats, half: int = HALF) -> Floats:
    """Return the mean of the naive estimate's error, if the mid rises by 1 a second."""
    count, wait = _still_to_come(seconds_left, half)
    return (wait * count + (count - 1) * count / 2) / (2 * half + 1)
