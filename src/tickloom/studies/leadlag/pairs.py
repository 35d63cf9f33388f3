"""The pairs of a leader and a lagger: those in the settings, or else one for each symbol on several venues."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.correlation import lag_grid, lag_profile
from tickloom.features.leadlag.reliability import least_lead
from tickloom.features.leadlag.series import Series
from tickloom.models.leadlag.record import PairRecord
from tickloom.models.leadlag.walk import plan_folds
from tickloom.models.splits import Fold
from tickloom.settings import LeadLagSettings
from tickloom.studies.crosslisted.stocks import declared_pairs
from tickloom.studies.leadlag.estimate import prices_of
from tickloom.tables.instruments import Instruments, SharedDay
from tickloom.tables.market import Market
from tickloom.workspace import Workspace

_STEPS = (10**6, 10**7, 10**8, 10**9)  # a lead may last a millisecond or ten seconds
_LAGS_A_STEP = 10


@dataclass(frozen=True)
class Pair:
    leader: str
    lagger: str
    settings: LeadLagSettings
    instruments: Instruments
    is_doubtful: bool = False  # chosen for want of a pair with a reliable lead

    @cached_property
    def days(self) -> list[SharedDay]:
        days = self.instruments.shared_days([self.leader, self.lagger])
        for stored in [stored for day in days for stretch in day.stretches for stored in stretch.partitions]:
            if not stored.has_quotes:
                raise NotEnoughDataError(f"{stored.partition} has trades and no quotes")
            if not Market(with_orders=False).is_fresh(stored):
                raise NotEnoughDataError(f"the tables of {stored.partition} are stale")
        return days

    @property
    def folds(self) -> list[Fold]:
        return plan_folds([day.span for day in self.days], self.settings)

    def days_of(self, fold: Fold) -> list[SharedDay]:
        return [day for day in self.days if fold.train_start < day.span[1] and day.span[0] < fold.test_end]

    def tested_in(self, fold: Fold) -> list[SharedDay]:
        return [day for day in self.days_of(fold) if day.span[1] > fold.test_start]


def trained_pairs(workspace: Workspace) -> list[tuple[Pair, PairRecord]]:
    records = PairRecord.load_all(workspace)
    if not records:
        return []
    instruments = Instruments(workspace)
    settings = workspace.settings.leadlag
    return [(Pair(record.leader, record.lagger, settings, instruments), record) for record in records]


def find_pairs(workspace: Workspace) -> list[Pair]:
    instruments = Instruments(workspace)
    settings = workspace.settings.leadlag
    named = [Pair(leader, lagger, settings, instruments) for leader, lagger in settings.pairs]
    return named or _choose_all(workspace, instruments)


def _choose_all(workspace: Workspace, instruments: Instruments) -> list[Pair]:
    in_two_currencies = {name for pair in declared_pairs(workspace, instruments) if pair.rate for name in pair.away}
    chosen = []
    for names in instruments.by_symbol().values():
        quoted = [
            name
            for name in names
            if name not in in_two_currencies and all(stored.has_quotes for stored in instruments.days[name].values())
        ]
        if len(quoted) > 1:
            with suppress(NotEnoughDataError, FileNotFoundError):  # the build has told why a table is missing
                chosen.append(_choose(instruments, quoted, workspace.settings.leadlag))
    return chosen


def _choose(instruments: Instruments, names: list[str], settings: LeadLagSettings) -> Pair:
    """Take the two venues of which one most surely leads the other.

    It sees the first day that they share, or the first half of an only day, and so no test period.
    """

    @cache
    def mids(name: str, date: datetime.date, until: int) -> Series:
        stored = instruments.days[name][date]
        return prices_of(stored, stored, (stored.period[0], until))[0]

    found = []
    for pair in combinations(names, 2):
        with suppress(NotEnoughDataError):
            days = instruments.shared_days(pair)
            start, end = days[0].period
            until = plan_folds([day.span for day in days], settings)[0].test_start
            first, second = (
                mids(stored.instrument, days[0].date, min(until, stored.period[1])) for stored in days[0].partitions
            )
            lead, first_leads = _lead(first.within(start, end), second.within(start, end))
            found.append((lead <= 0, days[0].date, -lead, pair if first_leads else (pair[1], pair[0])))
    if not found:
        raise NotEnoughDataError("no two venues have moving quotes at once")
    is_doubtful, _, _, (leader, lagger) = min(found)
    return Pair(leader, lagger, settings, instruments, is_doubtful)


def _lead(first: Series, second: Series) -> tuple[float, bool]:
    grids = {step: lag_grid(_LAGS_A_STEP * step, step) for step in _STEPS}
    return max(least_lead(lag_profile([(first.every(step), second.every(step))], lags)) for step, lags in grids.items())
