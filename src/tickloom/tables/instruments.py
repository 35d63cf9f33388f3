"""The lake's instruments by name, and the days that some of them share."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tickloom.errors import NotEnoughDataError, suggest
from tickloom.lake.fingerprint import fingerprint
from tickloom.tables.market import Market
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.workspace import Workspace

_MOST_NAMES_LISTED = 30


@dataclass(frozen=True)
class SharedDay:
    """``period`` is when all ``partitions`` are in their hours and have data, with its end left out.

    Where two venues' days start at different hours, ``others`` is what the second's day shares with the first's
    day before or after.
    """

    date: datetime.date
    partitions: tuple[StoredPartition, ...]
    period: tuple[int, int]
    others: tuple["SharedDay", ...] = ()

    @classmethod
    def of(cls, partitions: tuple[StoredPartition, ...], others: tuple["SharedDay", ...] = ()) -> "SharedDay | None":
        """Return None if they share no time."""
        start = max(stored.period[0] for stored in partitions)
        end = min(stored.period[1] for stored in partitions)
        return cls(partitions[-1].partition.date, partitions, (start, end), others) if start < end else None

    @property
    def stretches(self) -> list["SharedDay"]:
        return sorted([self, *self.others], key=lambda day: day.period)

    @cached_property
    def span(self) -> tuple[int, int]:
        return self.stretches[0].period[0], self.stretches[-1].period[1]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint([(day.period, [*map(Market().fingerprint, day.partitions)]) for day in self.stretches])


class Instruments:
    """``days`` has the partitions of each ``VENUE:SYMBOL`` by date."""

    def __init__(self, workspace: Workspace) -> None:
        self.days: dict[str, dict[datetime.date, StoredPartition]] = {}
        for stored in stored_partitions(workspace):
            self.days.setdefault(stored.instrument, {})[stored.partition.date] = stored

    def of(self, name: str) -> dict[datetime.date, StoredPartition]:
        if name not in self.days:
            is_few = 0 < len(self.days) <= _MOST_NAMES_LISTED
            hint = suggest(name, self.days) if is_few else "tickloom status lists what it has"
            raise NotEnoughDataError(f"the lake has no {name}; {hint}")
        return self.days[name]

    def by_symbol(self) -> dict[str, list[str]]:
        """List the instruments of each symbol."""
        listings: dict[str, list[str]] = {}
        for name, days in self.days.items():
            listings.setdefault(next(iter(days.values())).partition.symbol, []).append(name)
        return listings

    def shared_days(self, names: Sequence[str]) -> list[SharedDay]:
        calendars = [self.of(name) for name in names]
        shared = []
        for date in sorted(set(calendars[0]).intersection(*calendars)):
            partitions = tuple(days[date] for days in calendars)
            others = _across_dates(calendars[0], partitions[1]) if len(names) == 2 else ()
            if day := SharedDay.of(partitions, others):
                shared.append(day)
        if not shared:
            spans = [f"{name} has {min(days)} to {max(days)}" for name, days in zip(names, calendars, strict=True)]
            raise NotEnoughDataError(f"no time lies in the data and the hours of all: {'; '.join(spans)}")
        return shared


def _across_dates(first: dict[datetime.date, StoredPartition], second: StoredPartition) -> tuple[SharedDay, ...]:
    dates = [second.partition.date + datetime.timedelta(step) for step in (-1, 1)]
    days = [SharedDay.of((first[date], second)) for date in dates if date in first]
    return tuple(day for day in days if day)
