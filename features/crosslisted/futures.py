"""One continuous future from its contracts."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple


class ContractDay(NamedTuple):
    """What one contract traded on one day."""

    volume: float
    early_volume: float  # before the day's trading starts
    close: float | None


def chain(days: Mapping[datetime.date, Mapping[str, ContractDay]]) -> dict[datetime.date, tuple[str, float]]:
    """Give each day a contract, and the factor on its prices that continues the earlier ones without a jump.

    The contract is the one most traded the day before, or early on the first day. One that was left stays so,
    unless its data was missing, or it stood in for one whose data was.
    """
    chosen: dict[datetime.date, tuple[str, float]] = {}
    before: Mapping[str, ContractDay] = {}
    current = ""
    factor = 1.0
    retired = set[str]()
    missed = set[str]()
    for date, today in sorted(days.items()):
        if names := sorted(today.keys() - retired, key=lambda name: (name != current, name)):
            volumes = {
                name: (before[name].volume if name in before else -1, today[name].early_volume) for name in names
            }
            best = max(names, key=volumes.__getitem__)
            if current and best != current:
                old_close = before[current].close if current in before else None
                new_close = before[best].close if best in before else None
                if old_close and new_close:
                    factor *= old_close / new_close
                if current not in today:
                    missed.add(current)
                elif best not in missed and len(chosen) > 1:  # the first day's is a guess
                    retired.add(current)
                missed.discard(best)
            chosen[date] = (best, factor)
            current = best
            before = today
    return chosen
