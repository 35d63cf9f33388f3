"""The lake's instruments by name, and the days that some of them share."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tickloom.errors import NotEnoughDataError, suggest
from tickloom.lake.files import read_frame
from tickloom.lake.fingerprint import fingerprint
from tickloom.tasks.build import find_targets
from tickloom.tasks.products import Market, Target
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class SharedDay:
    """``period`` is when all are in their hours and have data, with its end left out.

    Where two venues' days start at different hours, ``others`` is what the second's day shares with the first's
    day before or after.
    """

    date: datetime.date
    targets: tuple[Target, ...]
    period: tuple[int, int]
    others: tuple["SharedDay", ...] = ()

    @classmethod
    def of(cls, targets: tuple[Target, ...], others: tuple["SharedDay", ...] = ()) -> list["SharedDay"]:
        """Return one, or none if they share no time."""
        start, end = max(target.period[0] for target in targets), min(target.period[1] for target in targets)
        return [cls(targets[-1].partition.date, targets, (start, end), others)] * (start < end)

    @property
    def stretches(self) -> list["SharedDay"]:
        return sorted([self, *self.others], key=lambda own: own.period)

    @property
    def span(self) -> tuple[int, int]:
        return self.stretches[0].period[0], self.stretches[-1].period[1]

    @property
    def fingerprint(self) -> str:
        return fingerprint([(own.period, [*map(Market().fingerprint, own.targets)]) for own in self.stretches])


class Instruments:
    def __init__(self, workspace: Workspace) -> None:
        self.days: dict[str, dict[datetime.date, Target]] = {}
        for target in find_targets(workspace)[0]:
            self.days.setdefault(target.instrument, {})[target.partition.date] = target

    def of(self, name: str) -> dict[datetime.date, Target]:
        if name not in self.days:
            hint = suggest(name, self.days) if 0 < len(self.days) <= 30 else "tickloom status lists what it has"
            raise NotEnoughDataError(f"the lake has no {name}; {hint}")
        return self.days[name]

    def by_symbol(self) -> dict[str, list[str]]:
        """List the instruments of each symbol."""
        listings: dict[str, list[str]] = {}
        for name, days in self.days.items():
            listings.setdefault(next(iter(days.values())).partition.symbol, []).append(name)
        return listings

    def shared_days(self, names: Sequence[str]) -> list[SharedDay]:
        own, shared = [self.of(name) for name in names], []
        for date in sorted(set(own[0]).intersection(*own)):
            targets = tuple(days[date] for days in own)
            near = (own[0].get(date + datetime.timedelta(step)) for step in (-1, 1) if len(own) == 2)
            others = (day for target in near if target for day in SharedDay.of((target, targets[1])))
            shared += SharedDay.of(targets, tuple(others))
        if not shared:
            spans = "; ".join(f"{name} has {min(days)} to {max(days)}" for name, days in zip(names, own, strict=True))
            raise NotEnoughDataError(f"no time lies in the data and the hours of all: {spans}")
        return shared


def has_quotes(target: Target) -> bool:
    return target.info.content != ("trades",)


def quotes_of(target: Target) -> pl.DataFrame:
    return read_frame(target.path("quotes"))
