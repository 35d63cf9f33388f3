"""Round times along a period, from a day down to a microsecond."""

from tickloom.calendars import Span
from tickloom.venues import HOUR, MINUTE, SECOND, iso_time

_MOST_TICKS = 7
_STEPS = (
    *(digit * 10**power for power in range(9) for digit in (1, 2, 5)),
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12, 24)),
)


def time_ticks(period: Span) -> list[tuple[int, str]]:
    """Return UTC times with their labels, which have as many digits as it takes to tell them apart."""
    start, end = period
    step = next((step for step in _STEPS if (end - start) / step <= _MOST_TICKS), _STEPS[-1])
    if step >= SECOND:
        length = len("15:00") if step >= MINUTE else len("15:00:00")
    else:
        length = len("15:00:00.") + 10 - len(str(step))
    return [(ts, iso_time(ts).partition("T")[2][:length]) for ts in range(-(-start // step) * step, end + 1, step)]
