"""The cross-listed stocks, and the days on which all their markets are open."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.crosslisted.columns import CONDITION_TABLE
from tickloom.features.crosslisted.conditions import conditions
from tickloom.features.crosslisted.futures import ContractDay, chain
from tickloom.features.crosslisted.spreads import mismatch
from tickloom.lake.files import Footer, read_frame, write_frame
from tickloom.lake.frames import schema_of
from tickloom.settings import PairSettings
from tickloom.tasks.instruments import Instruments, SharedDay, quotes_of
from tickloom.tasks.products import Product, Target
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

NO_PAIRS = "no pair is declared under [[crosslisted.pairs]]"
_HOME, _AWAY, _FUTURES = "SIM_HOME:", "SIM_AWAY:", "SIM_FUTURES:*"


@dataclass(frozen=True)
class Conditions(Product):
    tables, reads, code = ("conditions",), ("quotes", "trades"), ("features/crosslisted/conditions.py",)
    patterns: tuple[str, ...] = ()

    @classmethod
    def of(cls, workspace: Workspace) -> "Conditions":
        declared = (name for pair in workspace.settings.crosslisted.pairs for name in (*pair.listings, *pair.rate))
        return cls((*declared, f"{_HOME}*", f"{_AWAY}*", _FUTURES))

    def applies_to(self, target: Target) -> bool:
        return _is_among(target.instrument, self.patterns)

    def depends_on(self, target: Target) -> object:
        return target.period, target.settings.crosslisted.warm_up_seconds

    def build(self, target: Target, footer: Footer) -> None:
        write_frame(target.path("conditions"), pl.DataFrame([_measure(target)], schema_of(CONDITION_TABLE)), footer)


def _is_among(name: str, patterns: Sequence[str]) -> bool:
    return name in patterns or any("*" in own and fnmatchcase(name, own) for own in patterns)


def _measure(target: Target) -> dict[str, Any]:
    within = pl.col("ts").cast(pl.Int64).is_between(*target.period, closed="left")
    early_until = target.period[0] + round(target.settings.crosslisted.warm_up_seconds * SECOND)
    return conditions(quotes_of(target).filter(within), read_frame(target.path("trades")).filter(within), early_until)


def conditions_of(target: Target) -> dict[str, Any]:
    return (
        read_frame(target.path("conditions")).row(0, named=True) if Conditions().is_fresh(target) else _measure(target)
    )


@dataclass(frozen=True)
class StockDay:
    """``listings`` are in the pair's order. ``factor`` turns the ``future``'s prices into the continuous ones."""

    pair: PairSettings
    listings: tuple[Target, ...]
    future: Target | None
    factor: float
    period: tuple[int, int]

    @property
    def name(self) -> str:
        return self.pair.home[0]

    @property
    def date(self) -> datetime.date:
        return self.listings[0].partition.date

    @property
    def targets(self) -> list[Target]:
        return [*self.listings, *filter(None, [self.future])]


def declared_pairs(workspace: Workspace, lake: Instruments) -> list[PairSettings]:
    """Return those of the settings, and the simulator's."""
    pairs = list(workspace.settings.crosslisted.pairs)
    taken = {name for pair in pairs for name in pair.listings}
    for home, away in ((own, own.replace(_HOME, _AWAY, 1)) for own in lake.days if own.startswith(_HOME)):
        pairs += [PairSettings(home=(home,), away=(away,), rate=(_FUTURES,))] * taken.isdisjoint((home, away))
    return pairs


def stock_days(pairs: Sequence[PairSettings], lake: Instruments) -> tuple[list[StockDay], list[str], list[str]]:
    """Return the days, what some pairs lack, and what is wrong with some days."""
    days, lacks, faults = [], [], []

    @cache
    def measured(name: str, date: datetime.date) -> dict[str, Any]:
        return conditions_of(lake.days[name][date])

    @cache
    def contracts(patterns: tuple[str, ...]) -> dict[datetime.date, tuple[str, float]]:
        listed: dict[datetime.date, dict[str, ContractDay]] = {}
        for name, date in ((own, day) for own in lake.days if _is_among(own, patterns) for day in lake.days[own]):
            own = measured(name, date)
            listed.setdefault(date, {})[name] = ContractDay(own["volume"], own["early_volume"], own["last_mid"])
        if not listed:
            raise NotEnoughDataError(f"the lake has no {' or '.join(patterns)}")
        return chain(listed)

    for pair in pairs:
        try:
            found = _days_of(pair, lake, contracts(pair.rate) if pair.rate else None)
        except NotEnoughDataError as error:
            lacks.append(f"{pair.home[0]}: {error}")
            continue
        for day in found:
            mids = {own.instrument: measured(own.instrument, day.date)["median_mid"] for own in day.targets}
            if unquoted := [name for name, mid in mids.items() if not mid]:
                lacks.append(f"{unquoted[0]} has no sound quote on {day.date}")
            elif fault := _mismatch(day, mids):
                faults.append(f"{day.date}: {fault}")
            else:
                days.append(day)
    return days, lacks, faults


def _days_of(
    pair: PairSettings, lake: Instruments, futures: dict[datetime.date, tuple[str, float]] | None
) -> list[StockDay]:
    days = []
    for day in lake.shared_days(pair.listings):
        if futures is None:
            days.append(StockDay(pair, day.targets, None, 1, day.period))
        elif day.date in futures:
            future, factor = lake.days[futures[day.date][0]][day.date], futures[day.date][1]
            days += [
                StockDay(pair, day.targets, future, factor, own.period) for own in SharedDay.of((*day.targets, future))
            ]
    if not days:
        raise NotEnoughDataError(f"{' or '.join(pair.rate)} has no data while its listings have")
    return days


def _mismatch(day: StockDay, mids: dict[str, float]) -> str | None:
    future = day.future.instrument if day.future else ""
    for name in day.pair.listings[1:]:
        ratio, rate = (day.pair.ratio, mids.get(future, 1)) if name in day.pair.away else (1, 1)
        if fault := mismatch(mids[name] / ratio / mids[day.name] / rate, rate, (day.name, name, future)):
            return fault
    return None
