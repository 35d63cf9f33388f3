"""The stocks that share a tree. Every stock is traded on paper, and the tree learns from that which to trade next."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import cast

import polars as pl

from tickloom.backtest import store
from tickloom.backtest.jobs import run_job
from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.records import ModelRecord
from tickloom.models.crosslisted import loader
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.selection import FEATURES, SelectionFold, Tree, means_on, right_calls, selects, walk
from tickloom.models.promotion import PromotionScores
from tickloom.outcome import counted
from tickloom.report import crosslisted_selection as presenting
from tickloom.settings import BacktestSettings
from tickloom.studies.base import Groups
from tickloom.studies.crosslisted.stocks import (
    NO_PAIRS,
    ConditionsTable,
    StockDay,
    conditions_of,
    declared_pairs,
    stock_days,
)
from tickloom.studies.crosslisted.strategies import STRATEGIES, strategy_version
from tickloom.studies.group import (
    Candidate,
    Description,
    Executor,
    ModelGroup,
    PlannedFold,
    RegisteredModel,
    RunLog,
    Training,
    model_name,
    required,
)
from tickloom.tables.instruments import Instruments
from tickloom.venues import midnight, origin
from tickloom.workspace import Workspace

STRATEGY = "crosslisted"  # whose profits are learned from
_FOREVER = 2**63
_BASELINES = {"as_before": "the stocks that paid before", "all": "all stocks"}


@dataclass(frozen=True)
class Universe(ModelGroup):
    """The days of the stocks that have one home venue."""

    workspace: Workspace
    venue: str
    days: list[StockDay]

    def __str__(self) -> str:
        return f"{self.venue}, {origin(self.venue)} data"

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue, "data": origin(self.venue)}

    @property
    def model_name(self) -> str:
        return model_name("crosslisted", self.venue)

    @property
    def recipe(self) -> object:
        return self.workspace.settings.model_dump(include={"crosslisted", "backtest", "strategies"})

    @property
    def _record(self) -> SelectionRecord:
        return required(SelectionRecord.load(self.workspace, self.venue))

    @property
    def _period_days(self) -> int:
        return self.workspace.settings.crosslisted.select_every_days

    def _inputs_until(self, until: int) -> str:
        """Digest what the profits and the trees up to a time depend on."""
        settings = self.workspace.settings
        days = [day for day in self.days if day.period[0] <= until]
        return fingerprint(
            [(day.name, day.period) for day in days],
            [ConditionsTable().fingerprint(stored) for day in days for stored in day.partitions],
            settings.model_dump(include={"crosslisted", "backtest"}),
            settings.strategies.get(STRATEGY),
            STRATEGIES[STRATEGY].defaults,
            strategy_version(),
            code_version(run_job, _stock_rows, walk, loader.save),
        )

    def _rows(self, executor: Executor) -> pl.DataFrame:
        # What is stored may be a user's experiment.
        executor.backtest(STRATEGY, STRATEGIES[STRATEGY])
        return _stock_rows(Lake(self.workspace.lake), self.days, self.workspace.settings.backtest)

    def plan(self) -> list[PlannedFold]:
        """The trees are so quick to fit that all periods are one fold."""
        return [PlannedFold(self._inputs_until(_FOREVER), [])]

    def fingerprint(self) -> str:
        return self._inputs_until(_FOREVER)

    def is_stale(self, record: ModelRecord) -> bool:
        """A tree is stale once its inputs have changed, or a further whole period has passed."""
        later = {day.date for day in self.days if day.period[0] > record.trained_until}
        return self._inputs_until(record.trained_until) != self._record.inputs or len(later) >= self._period_days

    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        length = self._period_days
        dates = {day.date for day in self.days}
        if len(dates) < 2 * length:
            raise NotEnoughDataError(f"choosing stocks needs {2 * length} days, and it has {len(dates)}")
        rows = self._rows(executor)
        folds = list(walk(rows, length))
        if not folds:
            raise NotEnoughDataError("no stock could be traded in two periods running")
        last_date = datetime.date.fromisoformat(folds[-1]["trained_on"])
        learned = rows.filter(pl.col("date") <= last_date).rows()
        until = max(day.period[1] for day in self.days if day.date == last_date) - 1
        fill_model, multiplier = _learned_run(self.workspace.settings.backtest)
        record = SelectionRecord(
            self.venue,
            f"{fill_model} fills at {multiplier:g}x latency",
            folds,
            self._inputs_until(until),
            trained_until=until,
            # The days of an unfinished period change no tree.
            fingerprint=fingerprint(learned, length, code_version(walk, loader.save)),
        )
        return Training(record, {digest: [] for digest in due}, self._candidate(record))

    def _candidate(self, record: SelectionRecord) -> Candidate:
        last = record.folds[-1]
        learned = [day for day in self.days if day.period[0] < record.trained_until]
        settings = self.workspace.settings.crosslisted.model_dump(exclude={"pairs"})
        log = RunLog(
            name=f"{self.venue} {last['trained_on']}",
            tags=self.about,
            note=presenting.headline(record),
            parameters=settings | {"profits": record.profits_of},
            inputs=[stored.lineage() for day in learned for stored in day.listings],
            metrics=[[{f"{name}_accuracy": share for name, share in record.accuracies.items()}]],
            folds=[(midnight(fold["dates"][0]), _accuracies(fold)) for fold in record.folds if fold["stocks"]],
            figures=lambda: {"tree": presenting.tree_figure(record)},
        )
        inputs = dict.fromkeys(FEATURES, "double")
        save = partial(loader.save, last["tree"])
        return Candidate(save, loader, inputs, {"selected": "boolean"}, record.trained_until, log)

    def describe(self) -> Description:
        record = self._record
        return Description([presenting.headline(record)], {"accuracies": record.accuracies, "folds": record.folds})

    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        """Ask of the last whole period which stocks paid."""
        length = self._period_days
        later = [day for day in self.days if day.period[0] > after]
        later_dates = {day.date for day in later}
        if len(later_dates) < length:
            raise NotEnoughDataError(f"the check needs {length} later days")
        rows = self._rows(executor)
        dates = sorted(rows["date"].unique())
        tested = dates[-length:]
        if not later_dates.issuperset(tested):
            raise NotEnoughDataError(f"the check needs {length} later days that could be traded")
        trees = {role: _tree_of(rival) for role, rival in rivals.items()}
        right = right_calls(trees, means_on(rows, dates[-2 * length : -length]), means_on(rows, tested))
        stocks = len(right["all"])
        if not stocks:
            raise NotEnoughDataError("no stock could be traded in two periods running")
        right["no stock"] = ~right["all"]
        credits = {_BASELINES.get(name, name): is_right.to_numpy().astype(float) for name, is_right in right.items()}
        # A period's stocks pay or lose together, so it is one moment to the test.
        start = min(day.period[0] for day in later if day.date in tested)
        moments = pl.DataFrame({"date": [tested[0]] * stocks, "ts": [start] * stocks})
        return PromotionScores("accuracy", moments, credits, counted(stocks, "stock"), origin(self.venue))

    def advise(self, model: RegisteredModel, executor: Executor) -> Description:
        rows = self._rows(executor)
        stocks = means_on(rows, sorted(rows["date"].unique())[-self._period_days :])
        selected = stocks.filter(selects(_tree_of(model), stocks))["stock"].to_list()
        line = f"{model.uri} chooses {', '.join(selected) or 'nothing'} for the next days"
        return Description([line], {"selected": selected})


def _tree_of(model: RegisteredModel) -> Tree:
    return cast(Tree, model.load(dict))


def _learned_run(settings: BacktestSettings) -> tuple[str, float]:
    """Return the first fill model, and the latency nearest to 1x."""
    return settings.fill_models[0], min(settings.latency_multipliers, key=lambda multiplier: abs(multiplier - 1))


def _stock_rows(lake: Lake, days: list[StockDay], settings: BacktestSettings) -> pl.DataFrame:
    """Return each stock's conditions and profit by day."""
    fill_model, multiplier = _learned_run(settings)
    traded = (day for day in days if all(stored.path("backtests").exists() for stored in day.listings))
    schema = pl.Schema({"stock": pl.String, "date": pl.Date} | dict.fromkeys(FEATURES, pl.Float64))
    rows = [schema.to_frame()]
    for pair, its_days in groupby(traded, lambda day: day.pair):
        listings = [stored for day in its_days for stored in day.listings]
        runs = store.rows_of(lake, "backtests", (stored.partition for stored in listings), STRATEGY)
        learned = runs.filter(fill_model=fill_model, latency_multiplier=multiplier)
        profits = learned.group_by("date").agg(profit=pl.col("net").sum())
        measured = [
            {"stock": pair.home[0], "date": stored.partition.date} | conditions_of(stored) for stored in listings
        ]
        means = pl.DataFrame(measured, schema).drop("profit").group_by("stock", "date").mean()
        rows.append(means.join(profits, on="date").sort("date"))
    return pl.concat(rows)


def find_universes(workspace: Workspace) -> Groups:
    instruments = Instruments(workspace)
    days, lacks, faults = stock_days(declared_pairs(workspace, instruments), instruments)
    by_venue: dict[str, list[StockDay]] = {}
    for day in days:
        by_venue.setdefault(day.listings[0].partition.venue, []).append(day)
    universes = [Universe(workspace, venue, venue_days) for venue, venue_days in by_venue.items()]
    return Groups(universes, next(iter([*faults, *lacks]), NO_PAIRS))


def _accuracies(fold: SelectionFold) -> dict[str, float]:
    return {f"{name}_accuracy": right / fold["stocks"] for name, right in fold["right"].items()}
