"""Run one job of a backtest, and store its rows."""

import polars as pl

from tickloom.backtest import store
from tickloom.backtest.columns import TABLES
from tickloom.backtest.ledger import accounts
from tickloom.backtest.plan import Job
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Scenario, simulate

# Events in memory.
_ROWS_IN_ALL = 524_288
_LEAST_ROWS = 8192


def run_job(job: Job, name: str, scenarios: list[Scenario], digest: str) -> None:
    listings = [day.listing(max(_LEAST_ROWS, _ROWS_IN_ALL // len(job.days))) for day in job.days]
    results = simulate(listings, [(job.strategy(listings, scenario), scenario) for scenario in scenarios])
    reviews = [job.review(listings, result) if job.review else Review() for result in results]
    for number, (day, listing) in enumerate(zip(job.days, listings, strict=True)):
        if not day.is_traded:
            continue
        frames: dict[str, list[pl.DataFrame]] = {table: [] for table in TABLES}
        for scenario, result, review in zip(scenarios, results, reviews, strict=True):
            keys = {key: pl.lit(value) for key, value in (vars(scenario) | {"strategy": name}).items()}
            for table, rows in accounts(listing, result, number, job.currency_of(day), review).items():
                if rows.height:
                    frames[table].append(rows.with_columns(**keys))
        tables = {table: store.as_stored(table, rows) for table, rows in frames.items()}
        store.replace_rows(day.stored.lake, day.stored.partition, name, digest, tables)
