"""What a backtest is asked to do, cut into jobs of one day each."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from tickloom.backtest.costs import Costs, costs_of
from tickloom.backtest.listing import Listing
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Result, Scenario
from tickloom.backtest.strategy import Strategy, StrategyFile
from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.lake.files import read_frame
from tickloom.lake.fingerprint import fingerprint
from tickloom.settings import BacktestSettings
from tickloom.tasks.instruments import Instruments, has_quotes
from tickloom.tasks.products import Market, Target
from tickloom.workspace import Workspace

_MILLISECOND = 10**6
_USUAL_SHARE = 0.95


@dataclass(frozen=True)
class Request:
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
        models, multipliers = self.settings.fill_models, self.settings.latency_multipliers
        return list(dict.fromkeys(Scenario(model, float(own)) for model in models for own in multipliers))


@dataclass(frozen=True)
class VenueDay:
    """An instrument's day. ``earlier`` is the day that says which message rate is extreme."""

    target: Target
    costs: Costs
    hours: tuple[int, int]
    is_traded: bool
    earlier: Target | None
    time_step: int = 1

    def listing(self, batch_rows: int) -> Listing:
        limit = self.costs.extreme_messages_per_ms or (_usual_message_rate(self.earlier) if self.earlier else 0)
        partition, recording = self.target.partition, self.target.recording(batch_rows)
        terms = self.costs, self.hours, self.is_traded, limit, self.time_step
        return Listing(partition.venue, partition.symbol, recording, *terms)

    @property
    def fingerprint(self) -> str:
        inputs = [Market().fingerprint(target) for target in (self.target, self.earlier) if target]
        return fingerprint(
            str(self.target.partition), inputs, vars(self.costs), self.hours, self.is_traded, self.time_step
        )


def _usual_message_rate(target: Target) -> int:
    """Return the 95th percentile, over its quotes and trades, of the messages in the millisecond up to each."""
    ts = (
        pl.concat(read_frame(target.path(table), ["ts"]) for table in ("quotes", "trades"))["ts"]
        .cast(pl.Int64)
        .sort()
        .to_numpy()
    )
    counts = np.arange(1, len(ts) + 1) - ts.searchsorted(ts - _MILLISECOND, "right")
    return int(np.quantile(counts, _USUAL_SHARE, method="higher")) if len(ts) else 0


def venue_day(
    lake: Instruments, target: Target, hours: tuple[int, int], request: Request, *, is_traded: bool, rests: bool = False
) -> VenueDay:
    """Check that a partition has what it takes to be traded, and for orders that rest."""
    content, partition = target.info.content, target.partition
    if is_traded and not has_quotes(target):
        raise NotEnoughDataError(f"{partition} has trades and no quotes to trade against")
    lacks = ["sizes"] * (is_traded and not read_frame(target.path("quotes"), ["bid_size"])["bid_size"].count())
    lacks += ["trades"] * (rests and "trades" not in content)
    lacks += ["order ids"] * (is_traded and "queue" in request.settings.fill_models and "orders" not in content)
    if lacks:
        raise NotEnoughDataError(f"{partition} has no {' and no '.join(lacks)}, which its fills need")
    costs = costs_of(partition.venue, partition.symbol, request.settings, is_traded=is_traded)
    before = [own for date, own in sorted(lake.of(target.instrument).items()) if date < partition.date]
    earlier = before[-1] if before and costs.has_regimes else None
    return VenueDay(target, costs, hours, is_traded, earlier, _MILLISECOND if request.settings.round_times_to_ms else 1)


@dataclass(frozen=True)
class Job:
    """``depends_on`` is what the strategy takes from elsewhere, such as a model.

    With no ``currency``, each instrument's profit stays in its own.
    """

    date: datetime.date
    days: tuple[VenueDay, ...]
    build: Callable[[list[Listing], Scenario], Strategy]
    depends_on: str
    review: Callable[[list[Listing], Result], Review] | None = None
    currency: str | None = None

    def currency_of(self, day: VenueDay) -> str:
        return day.costs.currency if self.currency is None else self.currency


@dataclass(frozen=True)
class Family:
    """A strategy, with the way to plan its jobs. That also returns why some instruments have none."""

    about: str
    defaults: Mapping[str, float]
    plan: Callable[[Workspace, Request, Mapping[str, float]], tuple[list[Job], list[str]]]
    source: str = ""  # a digest of a user's file
    study: str | None = None  # whose models it needs


def family_of_file(path: Path) -> Family:
    file = StrategyFile(path.resolve())
    defaults, source = file.defaults(), fingerprint(path.read_bytes())
    return Family(f"The strategy in {path.name}.", defaults, partial(_jobs_of_file, file, source), source)


def _jobs_of_file(
    file: StrategyFile, source: str, workspace: Workspace, request: Request, parameters: Mapping[str, float]
) -> tuple[list[Job], list[str]]:
    lake = Instruments(workspace)
    names = request.instruments or tuple(lake.days)
    if len(names) != 1 and not request.instruments:
        raise UsageError("say what to trade with --instrument VENUE:SYMBOL")
    build, rests = partial(_from_file, file, dict(parameters)), file.rests()
    days = [day for day in lake.shared_days(names) if request.covers(day.date)]
    jobs = [
        Job(
            day.date,
            tuple(venue_day(lake, own, own.period, request, is_traded=True, rests=rests) for own in day.targets),
            build,
            source,
        )
        for day in days
    ]
    return jobs, [] if jobs else ["none of its days lies between --from and --to"]


def _from_file(
    file: StrategyFile, parameters: dict[str, float], listings: list[Listing], scenario: Scenario
) -> Strategy:
    return file.strategy(parameters, len(listings))
