"""One continuous future from its contracts."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple


class ContractDay(NamedTuple):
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
    current, factor, left, missed = "", 1.0, set[str](), set[str]()
    for date, today in sorted(days.items()):
        if names := sorted(today.keys() - left, key=lambda name: (name != current, name)):
            volumes = {
                name: (before[name].volume if name in before else -1, today[name].early_volume) for name in names
            }
            best = max(names, key=volumes.__getitem__)
            if current and best != current:
                old, new = (before[name].close if name in before else None for name in (current, best))
                factor *= old / new if old and new else 1
                if current not in today:
                    missed.add(current)
                elif best not in missed and len(chosen) > 1:  # the first day's is a guess
                    left.add(current)
                missed.discard(best)
            chosen[date], current, before = (best, factor), best, today
    return chosen
