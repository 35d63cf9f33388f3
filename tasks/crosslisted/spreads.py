"""The relative spreads in the lake. Those of two listings are kept with the second."""

from functools import cache

import numpy as np
import polars as pl

from tickloom.features.crosslisted.columns import SPREAD_TABLE, STATIONARITY_TABLE
from tickloom.features.crosslisted.spreads import relative_spreads, stationarity
from tickloom.lake.failures import record_attempts
from tickloom.lake.files import read_footer, write_frame, writing_table
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.settings import CrossListedSettings, parse_duration
from tickloom.tasks.crosslisted.stocks import StockDay, declared_pairs, stock_days
from tickloom.tasks.faults import Failure
from tickloom.tasks.instruments import Instruments, quotes_of
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.products import Market
from tickloom.tasks.workers import Workers
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

_TABLES = ("spreads", "stationarity")


def build_spreads(workspace: Workspace, workers: Workers, outcome: Outcome) -> None:
    lake, settings = Instruments(workspace), workspace.settings.crosslisted
    days, lacks, faults = stock_days(declared_pairs(workspace, lake), lake)
    kept = {target.partition for day in days for target in day.listings[1:]}
    for table in _TABLES:
        for partition in set(Lake(workspace.lake).partitions(table)) - kept:
            Lake(workspace.lake).path(table, partition).unlink()
    digests = ((day, _fingerprint(day, settings)) for day in days)
    jobs = [(day, settings, digest) for day, digest in digests if not _is_built(day, digest)]
    results = zip(jobs, workers.map("Computing relative spreads", _build, jobs), strict=True)
    faults += [f"{day.name} {day.date}: {own.message}" for (day, *_), own in results if isinstance(own, Failure)]
    record_attempts(workspace, "spreads", ["pairs"], [("pairs", fault) for fault in faults])
    outcome.notes += lacks
    outcome.failures += faults


def _fingerprint(day: StockDay, settings: CrossListedSettings) -> str:
    code = code_version("features/crosslisted/*.py", "tasks/crosslisted/spreads.py")
    rules = settings.every, settings.warm_up_seconds, settings.max_quote_age_seconds, day.pair.model_dump()
    return fingerprint([Market().fingerprint(own) for own in day.targets], day.period, day.factor, rules, code)


def _is_built(day: StockDay, digest: str) -> bool:
    footers = (read_footer(target.path(table)) or {} for target in day.listings[1:] for table in _TABLES)
    return all(footer.get("fingerprint") == digest for footer in footers)


def _build(day: StockDay, settings: CrossListedSettings, digest: str) -> None:
    quotes, (start, end) = cache(lambda at: quotes_of(day.targets[at])), day.period
    limits = start + round(settings.warm_up_seconds * SECOND), round(settings.max_quote_age_seconds * SECOND)
    for second, target in [*enumerate(day.listings)][1:]:
        tests, footer = [], {"fingerprint": digest}
        with writing_table(target.path("spreads"), schema_of(SPREAD_TABLE), footer) as table:
            for first in range(second):
                is_across = first < len(day.pair.home) <= second
                future = day.future if is_across else None
                legs = [quotes(first), quotes(second), *([quotes(-1)] if future else [])]
                if settings.every == "event":
                    times = np.unique(pl.concat(own["ts"] for own in legs).cast(pl.Int64).to_numpy())
                    times = times[(start <= times) & (times < end)]
                else:
                    step = parse_duration(settings.every)
                    times = np.arange(-(-start // step) * step, end, step)
                spreads = relative_spreads(legs, day.pair.ratio if is_across else 1, times, *limits)
                against = day.listings[first].instrument
                about = {"against": pl.lit(against), "contract": pl.lit(future.instrument if future else None)}
                table.write(
                    spreads.with_columns(continuous_rate=pl.col("rate") * (day.factor if future else 1), **about)
                )
                tests.append(stationarity(spreads) | {"against": against})
        write_frame(target.path("stationarity"), pl.DataFrame(tests, schema_of(STATIONARITY_TABLE)), footer)
