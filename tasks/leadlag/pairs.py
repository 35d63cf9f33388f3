"""The pairs of a leader and a lagger: those in the settings, or else one for each symbol on several venues."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.clusters import cluster_rows
from tickloom.features.leadlag.correlation import lag_profile
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.models.leadlag.record import PairRecord
from tickloom.models.leadlag.walk import plan_folds
from tickloom.models.splits import Fold
from tickloom.settings import LeadLagSettings, split_instrument
from tickloom.tasks.cohorts import Registered, model_name
from tickloom.tasks.instruments import Instruments, SharedDay, has_quotes, quotes_of
from tickloom.tasks.products import Market
from tickloom.tasks.workers import attempt
from tickloom.venues import origin
from tickloom.workspace import Workspace

_LAGS_MS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])


@dataclass(frozen=True)
class Pair:
    leader: str
    lagger: str
    settings: LeadLagSettings
    lake: Instruments

    def __str__(self) -> str:
        return f"{self.leader} leading {self.lagger}, {origin(self.lagger)} data"

    @property
    def about(self) -> dict[str, str]:
        names = {"leader": self.leader, "lagger": self.lagger}
        return {"venue": split_instrument(self.lagger)[0], "data": origin(self.lagger)} | names

    @property
    def model_name(self) -> str:
        return model_name("leadlag", *split_instrument(self.leader), *split_instrument(self.lagger))

    @cached_property
    def days(self) -> list[SharedDay]:
        days = self.lake.shared_days([self.leader, self.lagger])
        for target in (target for day in days for target in day.targets):
            if not has_quotes(target):
                raise NotEnoughDataError(f"{target.partition} has trades and no quotes")
            if not Market(with_orders=False).is_fresh(target):
                raise NotEnoughDataError(f"the tables of {target.partition} are stale")
        return days

    @property
    def folds(self) -> list[Fold]:
        return plan_folds([day.period for day in self.days], self.settings)

    def days_of(self, fold: Fold) -> list[SharedDay]:
        return [day for day in self.days if fold.train_start < day.period[1] and day.period[0] < fold.test_end]

    def fingerprint_of(self, fold: Fold) -> str:
        inputs = [(day.period, [Market().fingerprint(target) for target in day.targets]) for day in self.days_of(fold)]
        code = code_version("features/leadlag/*.py", "models/leadlag/*.py", "tasks/leadlag/*.py")
        return fingerprint(self.leader, inputs, vars(fold), self.settings.model_dump(exclude={"pairs"}), code)

    def fingerprint(self) -> str:
        return fingerprint([self.fingerprint_of(fold) for fold in self.folds])


def load_clusters(days: list[SharedDay], side: str, lags: int) -> pl.DataFrame:
    """No cluster spans two days."""
    frames = []
    for day in days:
        leader, lagger = (Series.of(quotes_of(target), PRICES[side]).within(*day.period) for target in day.targets)
        frames.append(cluster_rows(leader, lagger, lags).with_columns(date=day.date))
    return pl.concat(frames)


def find_pairs(workspace: Workspace) -> list[Pair]:
    lake, settings = Instruments(workspace), workspace.settings.leadlag
    chosen = list(settings.pairs)
    for names in () if chosen else lake.by_symbol().values():
        quoted = [name for name in names if all(map(has_quotes, lake.days[name].values()))]
        with suppress(NotEnoughDataError, OSError):
            chosen += [_choose(lake, quoted, settings)] if len(quoted) > 1 else []
    return [Pair(leader, lagger, settings, lake) for leader, lagger in chosen]


def _choose(lake: Instruments, names: list[str], settings: LeadLagSettings) -> tuple[str, str]:
    """Take the two venues that quote most, and let the lead-lag ratio say which leads, before any test period."""
    dates = sorted(
        {date for name in names for date in lake.days[name] if sum(date in lake.days[own] for own in names) > 1}
    )
    early = dates[: min(settings.train_days, math.ceil(len(dates) / 2))]

    def busyness(name: str) -> int:
        periods = ((lake.days[name][date], lake.days[name][date].period) for date in early if date in lake.days[name])
        ends = ((target, (start, (start + end) // 2 if len(dates) == 1 else end)) for target, (start, end) in periods)
        return sum(len(Series.of(quotes_of(target), PRICES["mid"]).within(*span).ts) for target, span in ends)

    first, second = sorted(names, key=lambda name: -busyness(name))[:2]
    days = lake.shared_days([first, second])
    until = plan_folds([day.period for day in days], settings)[0].test_start

    def mids(day: SharedDay, which: int) -> Series:
        return Series.of(quotes_of(day.targets[which]), PRICES["mid"]).within(day.period[0], min(day.period[1], until))

    series = ((mids(day, 0), mids(day, 1)) for day in days if day.period[0] < until)
    ratio = lag_profile(series, np.concatenate([-_LAGS_MS[::-1], _LAGS_MS]) * 10**6).ratio
    return (second, first) if ratio is not None and ratio < 1 else (first, second)


def registered(workspace: Workspace) -> list[Registered]:
    records, lake = PairRecord.load_all(workspace), Instruments(workspace)
    pairs = (Pair(own.leader, own.lagger, workspace.settings.leadlag, lake) for own in records)
    return [
        Registered(own.venue, None, own.model_uri, attempt(pair.fingerprint) != own.fingerprint, own.trained_until)
        for own, pair in zip(records, pairs, strict=True)
    ]
