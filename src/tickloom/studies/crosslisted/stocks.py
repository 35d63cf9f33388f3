"""The cross-listed stocks, and the days on which all their markets are open."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache
from typing import ClassVar, NamedTuple, cast

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.crosslisted.columns import CONDITION_TABLE
from tickloom.features.crosslisted.conditions import Conditions, conditions
from tickloom.features.crosslisted.futures import ContractDay, chain
from tickloom.features.crosslisted.spreads import is_inverted, mismatch, prices_at_once
from tickloom.lake.files import Footer, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.kept import read_small
from tickloom.settings import PairSettings
from tickloom.tables.builder import TableBuilder
from tickloom.tables.instruments import Instruments, SharedDay
from tickloom.tables.market import Market
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

NO_PAIRS = "no pair is declared under [[crosslisted.pairs]]"
# The simulator's venues.
_HOME = "SIM_HOME:"
_AWAY = "SIM_AWAY:"
_FUTURES = "SIM_FUTURES:*"
_PLAIN_RATE = 0.2  # a logarithm
_Futures = dict[datetime.date, tuple[str, float]]  # each date's contract and factor


@dataclass(frozen=True)
class ConditionsTable(TableBuilder):
    tables: ClassVar[tuple[str, ...]] = ("conditions",)
    upstream: ClassVar[tuple[TableBuilder, ...]] = (Market(with_orders=False),)
    patterns: tuple[str, ...] = ()

    @classmethod
    def of(cls, workspace: Workspace) -> "ConditionsTable":
        declared = (name for pair in workspace.settings.crosslisted.pairs for name in (*pair.listings, *pair.rate))
        return cls((*declared, f"{_HOME}*", f"{_AWAY}*", _FUTURES))

    def applies_to(self, stored: StoredPartition) -> bool:
        return _is_among(stored.instrument, self.patterns)

    def depends_on(self, stored: StoredPartition) -> object:
        return stored.period, stored.settings.crosslisted.warm_up_seconds

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        write_frame(stored.path("conditions"), pl.DataFrame([_measure(stored)], schema_of(CONDITION_TABLE)), footer)


def _is_among(name: str, patterns: Sequence[str]) -> bool:
    return name in patterns or any("*" in pattern and fnmatchcase(name, pattern) for pattern in patterns)


def _measure(stored: StoredPartition) -> Conditions:
    within = pl.col("ts").cast(pl.Int64).is_between(*stored.period, closed="left")
    early_until = stored.period[0] + round(stored.settings.crosslisted.warm_up_seconds * SECOND)
    quotes, trades = (stored.read_continuous(table).filter(within) for table in ("quotes", "trades"))
    return conditions(quotes, trades, early_until)


def conditions_of(stored: StoredPartition) -> Conditions:
    if ConditionsTable().is_fresh(stored):
        return cast(Conditions, read_small(stored.path("conditions")).row(0, named=True))
    return _measure(stored)


@dataclass(frozen=True)
class StockDay:
    """``listings`` are in the pair's order. ``factor`` turns the ``future``'s prices into the continuous ones.

    The ``future`` is any instrument that gives the rate. It is inverted if it prices the away currency.
    """

    pair: PairSettings
    listings: tuple[StoredPartition, ...]
    future: StoredPartition | None
    factor: float
    period: tuple[int, int]
    is_inverted: bool = False

    @property
    def name(self) -> str:
        return self.pair.home[0]

    @property
    def date(self) -> datetime.date:
        return self.listings[0].partition.date

    @property
    def partitions(self) -> list[StoredPartition]:
        return [*self.listings, self.future] if self.future else list(self.listings)


class StockDays(NamedTuple):
    """The days that can be used, what some pairs lack, and what is wrong with some days."""

    days: list[StockDay]
    lacks: list[str]
    faults: list[str]


def declared_pairs(workspace: Workspace, instruments: Instruments) -> list[PairSettings]:
    """Return those of the settings, and the simulator's."""
    pairs = list(workspace.settings.crosslisted.pairs)
    taken = {name for pair in pairs for name in pair.listings}
    for home in instruments.days:
        away = home.replace(_HOME, _AWAY, 1)
        if home.startswith(_HOME) and taken.isdisjoint((home, away)):
            pairs.append(PairSettings(home=(home,), away=(away,), rate=(_FUTURES,)))
    return pairs


def stock_days(pairs: Sequence[PairSettings], instruments: Instruments) -> StockDays:
    @cache
    def measured(name: str, date: datetime.date) -> Conditions:
        return conditions_of(instruments.days[name][date])

    @cache
    def futures_of(patterns: tuple[str, ...]) -> _Futures:
        listed: dict[datetime.date, dict[str, ContractDay]] = {}
        for name in [name for name in instruments.days if _is_among(name, patterns)]:
            for date in instruments.days[name]:
                day = measured(name, date)
                listed.setdefault(date, {})[name] = ContractDay(day["volume"], day["early_volume"], day["last_mid"])
        if not listed:
            raise NotEnoughDataError(f"the lake has no {' or '.join(patterns)}")
        return chain(listed)

    found = StockDays([], [], [])
    for pair in pairs:
        try:
            days = _days_of(pair, instruments, futures_of(pair.rate) if pair.rate else None)
        except NotEnoughDataError as error:
            found.lacks.append(f"{pair.home[0]}: {error}")
            continue
        priced = []
        for day in days:
            mids = {stored.instrument: measured(stored.instrument, day.date)["median_mid"] for stored in day.partitions}
            quoted = {name: mid for name, mid in mids.items() if mid}
            if unquoted := [name for name in mids if name not in quoted]:
                found.lacks.append(f"{unquoted[0]} has no sound quote on {day.date}")
            else:
                priced.append((day, quoted))
        turned = _is_inverted(pair, priced)
        if turned is None:
            turned = False
            found.lacks.append(
                f"{pair.home[0]}: its rate is too near 1 to tell which way round it is quoted, and is read as the "
                "price of the home currency; set the pair's rate_is_inverted to true or false"
            )
        for day, quoted in priced:
            if fault := _mismatch(day, quoted, turned):
                found.faults.append(f"{day.date}: {fault}")
            else:
                found.days.append(replace(day, is_inverted=turned))
    return found


def _days_of(pair: PairSettings, instruments: Instruments, futures: _Futures | None) -> list[StockDay]:
    days = []
    for day in instruments.shared_days(pair.listings):
        if futures is None:
            days.append(StockDay(pair, day.partitions, None, 1, day.period))
        elif day.date in futures:
            contract, factor = futures[day.date]
            future = instruments.days[contract][day.date]
            if shared := SharedDay.of((*day.partitions, future)):
                days.append(StockDay(pair, day.partitions, future, factor, shared.period))
    if not days:
        raise NotEnoughDataError(f"{' or '.join(pair.rate)} has no data while its listings have")
    return days


def _is_inverted(pair: PairSettings, priced: Sequence[tuple[StockDay, Mapping[str, float]]]) -> bool | None:
    """A quoting convention holds for all days, so the day whose rate is furthest from 1 decides."""
    if pair.rate_is_inverted is not None or not (pair.rate and priced):
        return bool(pair.rate and pair.rate_is_inverted)
    readings = ((day, mids, mids[day.partitions[-1].instrument]) for day, mids in priced)
    day, mids, rate = max(readings, key=lambda reading: abs(math.log(reading[2])))
    implied = mids[pair.away[0]] / mids[day.name]
    if abs(math.log(rate)) < _PLAIN_RATE:  # a day's move could outweigh it, where the venues' hours differ
        legs = day.listings[0], day.listings[len(pair.home)], day.partitions[-1]
        at_once = prices_at_once([stored.read_continuous("quotes") for stored in legs], day.period)
        if at_once is None:
            return None
        implied, rate = at_once
    return is_inverted(implied / pair.ratio, rate)


def _mismatch(day: StockDay, mids: Mapping[str, float], turned: bool) -> str | None:
    rate = mids[day.future.instrument] if day.future else 1
    if turned:
        rate = 1 / rate
    for name in day.pair.listings[1:]:
        conversion = day.pair.ratio * rate if name in day.pair.away else 1
        if fault := mismatch(mids[name] / conversion / mids[day.name], day.name, name):
            return fault
    return None
