"""The pairs of a leader and a lagger: those in the settings, or else one for each symbol on several venues."""

import datetime
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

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
from tickloom.tasks.crosslisted.stocks import declared_pairs
from tickloom.tasks.faults import attempt
from tickloom.tasks.instruments import Instruments, SharedDay, has_quotes, quotes_of
from tickloom.tasks.products import Market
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
        for target in (target for day in days for own in day.stretches for target in own.targets):
            if not has_quotes(target):
                raise NotEnoughDataError(f"{target.partition} has trades and no quotes")
            if not Market(with_orders=False).is_fresh(target):
                raise NotEnoughDataError(f"the tables of {target.partition} are stale")
        return days

    @property
    def folds(self) -> list[Fold]:
        return plan_folds([day.span for day in self.days], self.settings)

    def days_of(self, fold: Fold) -> list[SharedDay]:
        return [day for day in self.days if fold.train_start < day.span[1] and day.span[0] < fold.test_end]

    def fingerprint_of(self, fold: Fold) -> str:
        inputs = [day.fingerprint for day in self.days_of(fold)]
        code = code_version("features/leadlag/*.py", "models/leadlag/*.py", "tasks/leadlag/*.py")
        return fingerprint(self.leader, inputs, vars(fold), self.settings.model_dump(exclude={"pairs"}), code)

    def fingerprint(self) -> str:
        return fingerprint([self.fingerprint_of(fold) for fold in self.folds])


def load_clusters(days: list[SharedDay], side: str, lags: int) -> pl.DataFrame:
    """No cluster spans two days."""
    frames = []
    for day in (own for each in days for own in each.stretches):
        leader, lagger = (Series.of(quotes_of(target), PRICES[side]).within(*day.period) for target in day.targets)
        frames.append(cluster_rows(leader, lagger, lags).with_columns(date=day.date))
    return pl.concat(frames)


def find_pairs(workspace: Workspace) -> list[Pair]:
    lake, settings = Instruments(workspace), workspace.settings.leadlag
    chosen = list(settings.pairs)
    in_two_currencies = {name for pair in declared_pairs(workspace, lake) if pair.rate for name in pair.away}
    for names in () if chosen else lake.by_symbol().values():
        quoted = [
            name for name in names if name not in in_two_currencies and all(map(has_quotes, lake.days[name].values()))
        ]
        with suppress(NotEnoughDataError, FileNotFoundError):  # the build has told why a table is missing
            chosen += [_choose(lake, quoted, settings)] if len(quoted) > 1 else []
    return [Pair(leader, lagger, settings, lake) for leader, lagger in chosen]


def _choose(lake: Instruments, names: list[str], settings: LeadLagSettings) -> tuple[str, str]:
    """Take the two venues whose mids move most alike, led by the one whose clusters better foretell the other's.

    It sees the first day that they share, or the first half of an only day, and so no test period.
    """
    found, lags = [], np.concatenate([-_LAGS_MS[::-1], _LAGS_MS]) * 10**6

    @cache
    def mids(name: str, date: datetime.date) -> Series:
        return Series.of(quotes_of(lake.days[name][date]), PRICES["mid"])

    for pair in combinations(names, 2):
        with suppress(NotEnoughDataError):
            days = lake.shared_days(pair)
            date, (start, end) = days[0].date, days[0].period
            end = min(end, plan_folds([day.span for day in days], settings)[0].test_start)
            first, second = (mids(name, date).within(start, end) for name in pair)
            profile = lag_profile([(first, second)], lags)
            # Less what chance gives, lest two thin venues win.
            strength = profile.correlations.max() - 3 / math.sqrt(min(len(own.moves()[0]) for own in (first, second)))
            is_led = _share_followed(first, second) >= _share_followed(second, first)
            found.append((date, -strength, pair if is_led else (pair[1], pair[0])))
    if not found:
        raise NotEnoughDataError("no two venues have moving quotes at once")
    return min(found)[2]


def _share_followed(leader: Series, lagger: Series) -> float:
    """The lead-lag ratio would say little here, as a lag can be far shorter than the time between quotes."""
    rows = cluster_rows(leader, lagger, 1)
    return int((rows["leader_1"] * rows["label"] > 0).sum()) / max(1, rows.height)


def registered(workspace: Workspace) -> list[Registered]:
    records, lake = PairRecord.load_all(workspace), Instruments(workspace)
    pairs = (Pair(own.leader, own.lagger, workspace.settings.leadlag, lake) for own in records)
    return [
        Registered(own.venue, None, own.model_uri, attempt(pair.fingerprint) != own.fingerprint, own.trained_until)
        for own, pair in zip(records, pairs, strict=True)
    ]
