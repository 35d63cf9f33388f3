"""The stocks that share a tree."""

from dataclasses import dataclass

import polars as pl

from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.lake.layout import Lake
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.selection import FEATURES
from tickloom.settings import Settings
from tickloom.tasks.backtest import store
from tickloom.tasks.backtest.plan import Request
from tickloom.tasks.backtest.run import backtest
from tickloom.tasks.cohorts import Registered, model_name
from tickloom.tasks.crosslisted.plans import FAMILIES
from tickloom.tasks.crosslisted.stocks import StockDay, conditions_of, declared_pairs, stock_days
from tickloom.tasks.instruments import Instruments
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.products import Market
from tickloom.tasks.workers import Workers
from tickloom.venues import origin
from tickloom.workspace import Workspace

STRATEGY = "crosslisted"  # whose profits are learned from


@dataclass(frozen=True)
class Universe:
    """The days of the stocks that have one home venue."""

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

    def digest(self, settings: Settings, until: int) -> str:
        """Digest what the profits up to a time depend on."""
        days = [day for day in self.days if day.period[0] <= until]
        targets = (own for day in days for own in (*day.listings, day.future) if own)
        return fingerprint(
            [(day.name, day.period) for day in days],
            [Market().fingerprint(own) for own in targets],
            settings.model_dump(include={"crosslisted", "backtest"}),
            settings.strategies.get(STRATEGY),
            code_version("backtest/**/*.py", "models/crosslisted/*.py"),
        )

    def rows(self, workspace: Workspace, workers: Workers) -> tuple[pl.DataFrame, str]:
        """Return each stock's conditions and profit by day, and name the run: the first fill model, nearest to 1x.

        The backtest is first made that of the settings, since what is stored may be a user's experiment.
        """
        backtest(workspace, workers, STRATEGY, FAMILIES[STRATEGY], Request.of_settings(workspace), Outcome(""))
        settings, lake, rows = workspace.settings.backtest, Lake(workspace.lake), []
        model, multiplier = settings.fill_models[0], min(settings.latency_multipliers, key=lambda own: abs(own - 1))
        for day in (day for day in self.days if all(own.path("backtests").exists() for own in day.listings)):
            runs = store.rows_of(lake, "backtests", (own.partition for own in day.listings), STRATEGY)
            nets = runs.filter(fill_model=model, latency_multiplier=multiplier)["net"]
            means = pl.DataFrame([conditions_of(own) for own in day.listings]).mean().row(0, named=True)
            rows += [means | {"stock": day.name, "date": day.date, "profit": nets.sum()}] * bool(len(nets))
        schema = {"stock": pl.String, "date": pl.Date} | dict.fromkeys(FEATURES, pl.Float64)
        return pl.DataFrame(rows, schema), f"{model} fills at {multiplier:g}x latency"


def find_universes(workspace: Workspace) -> tuple[list[Universe], list[str]]:
    lake, by_venue = Instruments(workspace), dict[str, list[StockDay]]()
    days, lacks, faults = stock_days(declared_pairs(workspace, lake), lake)
    for day in days:
        by_venue.setdefault(day.listings[0].partition.venue, []).append(day)
    return [Universe(*own) for own in by_venue.items()], [*faults, *lacks]


def registered(workspace: Workspace) -> list[Registered]:
    """A tree is stale once its inputs have changed, or a further whole period has passed."""
    records, settings = SelectionRecord.load_all(workspace), workspace.settings
    universes = {own.venue: own for own in (find_universes(workspace)[0] if records else ())}

    def is_stale(record: SelectionRecord) -> bool:
        universe = universes.get(record.venue, Universe(record.venue, []))
        later = {day.date for day in universe.days if day.period[0] > record.trained_until}
        has_changed = universe.digest(settings, record.trained_until) != record.inputs
        return has_changed or len(later) >= settings.crosslisted.select_every_days

    return [Registered(own.venue, None, own.model_uri, is_stale(own), own.trained_until) for own in records]
