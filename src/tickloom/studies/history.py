"""Which earlier days a surveillance model may learn from."""

import datetime
from collections.abc import Sequence

LONGEST_BREAK = datetime.timedelta(days=30)  # days further apart are not each other's history


def history_of(day: datetime.date, days: Sequence[datetime.date], count: int) -> list[datetime.date]:
    """Go back over the rising ``days`` before a day, up to a long break."""
    history: list[datetime.date] = []
    later = day
    for earlier in reversed(days):
        if earlier >= day:
            continue
        if len(history) == count or later - earlier > LONGEST_BREAK:
            break
        history.append(earlier)
        later = earlier
    return history
