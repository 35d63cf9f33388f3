"""What a backtest is asked to do, cut into jobs of one day each."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.backtest.costs import Costs, costs_of
from tickloom.backtest.listing import Listing
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Result, Scenario
from tickloom.backtest.strategy import Strategy
from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_few_rows
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.partition import Partition
from tickloom.settings import BacktestSettings
from tickloom.tables.instruments import Instruments
from tickloom.tables.market import Market
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition
from tickloom.workspace import Workspace

_MILLISECOND = 10**6
_USUAL_SHARE = 0.95


@dataclass(frozen=True)
class Request:
    """What a command or a night asks of a strategy."""

    settings: BacktestSettings
    parameters: Mapping[str, float] = field(default_factory=dict)
    instruments: tuple[str, ...] = ()
    first: datetime.date | None = None
    last: datetime.date | None = None
    is_by_hand: bool = True

    @classmethod
    def of_settings(cls, workspace: Workspace) -> "Request":
        """What a night asks for."""
        return cls(workspace.settings.backtest, is_by_hand=False)

    def covers(self, date: datetime.date) -> bool:
        return (self.first or date) <= date <= (self.last or date)

    @property
    def scenarios(self) -> list[Scenario]:
        pairs = (
            Scenario(model, float(multiplier))
            for model in self.settings.fill_models
            for multiplier in self.settings.latency_multipliers
        )
        return list(dict.fromkeys(pairs))


@dataclass(frozen=True)
class VenueDay:
    """An instrument's day. ``earlier`` is the day that says which message rate is extreme."""

    stored: StoredPartition
    costs: Costs
    hours: tuple[int, int]
    is_traded: bool
    earlier: StoredPartition | None
    time_step: int = 1
    predictions: Results | None = None  # of a study, for the strategy to read

    def listing(self, batch_rows: int) -> Listing:
        partition = self.stored.partition
        return Listing(
            partition.venue,
            partition.symbol,
            self.stored.recording(batch_rows).with_pauses_as_halts(),
            self.costs,
            self.hours,
            self.is_traded,
            self.costs.extreme_messages_per_ms or (_usual_message_rate(self.earlier) if self.earlier else 0),
            self.time_step,
            self.predictions.read() if self.predictions else None,
        )

    @property
    def fingerprint(self) -> str:
        inputs = [Market().fingerprint(stored) for stored in (self.stored, self.earlier) if stored]
        predictions = self.predictions and (self.predictions.inputs, self.predictions.made_from())
        terms = vars(self.costs), self.hours, self.is_traded, self.time_step
        return fingerprint(str(self.stored.partition), inputs, terms, predictions)


def _usual_message_rate(stored: StoredPartition) -> int:
    """Return the 95th percentile, over its quotes and trades, of the messages in the millisecond up to each."""
    messages = pl.concat(stored.read(table, ["ts"]) for table in ("quotes", "trades"))
    ts = messages["ts"].cast(pl.Int64).sort().to_numpy()
    counts = np.arange(1, len(ts) + 1) - ts.searchsorted(ts - _MILLISECOND, "right")
    return int(np.quantile(counts, _USUAL_SHARE, method="higher")) if len(ts) else 0


def venue_day(
    instruments: Instruments,
    stored: StoredPartition,
    hours: tuple[int, int],
    request: Request,
    *,
    is_traded: bool,
    rests: bool = False,
) -> VenueDay:
    """Check that a partition has what it takes to be traded, and for orders that rest."""
    partition = stored.partition
    if is_traded and not stored.has_quotes:
        raise NotEnoughDataError(f"{partition} has trades and no quotes to trade against")
    lacks = []
    if is_traded and not _has_sizes(stored.path("quotes"), stored.info.fingerprint):
        lacks.append("sizes")
    if rests and "trades" not in stored.info.content:
        lacks.append("trades")
    if is_traded and "queue" in request.settings.fill_models and "orders" not in stored.info.content:
        lacks.append("order ids")
    if lacks:
        raise NotEnoughDataError(f"{partition} has no {' and no '.join(lacks)}, which its fills need")
    costs = costs_of(partition.venue, partition.symbol, request.settings, is_traded=is_traded)
    days = instruments.of(stored.instrument) if costs.has_regimes else {}
    before = max((date for date in days if date < partition.date), default=None)
    earlier = days[before] if before else None
    return VenueDay(stored, costs, hours, is_traded, earlier, _MILLISECOND if request.settings.round_times_to_ms else 1)


@lru_cache(100_000)
def _has_sizes(quotes: Path, events: str) -> bool:
    """Each strategy asks this of every day, and only other ``events`` can change it."""
    return bool(read_few_rows(quotes, ["bid_size"])["bid_size"].count())


@dataclass(frozen=True)
class Job:
    """``depends_on`` digests the strategy's code and what it takes from elsewhere, such as a model.

    With no ``currency``, each instrument's profit stays in its own.
    """

    date: datetime.date
    days: tuple[VenueDay, ...]
    strategy: Callable[[list[Listing], Scenario], Strategy]
    depends_on: str
    review: Callable[[list[Listing], Result], Review] | None = None
    currency: str | None = None

    @property
    def traded(self) -> list[Partition]:
        return [day.stored.partition for day in self.days if day.is_traded]

    def currency_of(self, day: VenueDay) -> str:
        return day.costs.currency if self.currency is None else self.currency


class Plan(NamedTuple):
    """A strategy's jobs, and why some instruments have none."""

    jobs: list[Job]
    reasons: list[str]


@dataclass(frozen=True)
class StrategySpec:
    """A strategy, with the way to plan its jobs."""

    about: str
    defaults: Mapping[str, float]
    plan: Callable[[Workspace, Request, Mapping[str, float]], Plan]
    source: str = ""  # a digest of a user's file
    study: str | None = None  # whose models or predictions it needs
