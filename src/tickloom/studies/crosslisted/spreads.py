"""The relative spreads in the lake. Those of two listings are kept with the second."""

from functools import cache, partial

import numpy as np
import polars as pl

from tickloom.book.pauses import is_during
from tickloom.code.version import code_version
from tickloom.compiled import Ints
from tickloom.faults import Failure
from tickloom.features.crosslisted.columns import SPREAD_TABLE, STATIONARITY_TABLE
from tickloom.features.crosslisted.spreads import inverted, relative_spreads, stationarity
from tickloom.lake.failures import record_attempts
from tickloom.lake.files import read_footer, write_frame, writing_table
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.outcome import Outcome
from tickloom.settings import CrossListedSettings, parse_duration
from tickloom.studies.crosslisted.stocks import StockDay, declared_pairs, stock_days
from tickloom.studies.group import Executor
from tickloom.tables.instruments import Instruments
from tickloom.tables.market import Market
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

_TABLES = ("spreads", "stationarity")


def build_spreads(workspace: Workspace, executor: Executor, outcome: Outcome) -> None:
    lake = Lake(workspace.lake)
    instruments = Instruments(workspace)
    settings = workspace.settings.crosslisted
    days, lacks, faults = stock_days(declared_pairs(workspace, instruments), instruments)
    kept = {stored.partition for day in days for stored in day.listings[1:]}
    for table in _TABLES:
        for partition in set(lake.partitions(table)) - kept:
            lake.path(table, partition).unlink()
    due = [day for day in days if not _is_built(day, _fingerprint(day, settings))]
    jobs = [partial(_build, day, settings, _fingerprint(day, settings)) for day in due]
    for day, result in zip(due, executor.attempt("Computing relative spreads", jobs), strict=True):
        if isinstance(result, Failure):
            faults.append(f"{day.name} {day.date}: {result.message}")
    record_attempts(workspace, "spreads", ["pairs"], [("pairs", fault) for fault in faults])
    outcome.notes += lacks
    outcome.failures += faults


def _fingerprint(day: StockDay, settings: CrossListedSettings) -> str:
    inputs = [Market().fingerprint(stored) for stored in day.partitions]
    rules = settings.every, settings.warm_up_seconds, settings.max_quote_age_seconds, day.pair.model_dump()
    return fingerprint(inputs, day.period, day.factor, day.is_inverted, rules, code_version(_build))


def _is_built(day: StockDay, digest: str) -> bool:
    footers = (read_footer(stored.path(table)) or {} for stored in day.listings[1:] for table in _TABLES)
    return all(footer.get("fingerprint") == digest for footer in footers)


def _build(day: StockDay, settings: CrossListedSettings, digest: str) -> None:
    quotes = cache(lambda at: day.partitions[at].read_continuous("quotes"))
    warm_from = day.period[0] + round(settings.warm_up_seconds * SECOND)
    max_age = round(settings.max_quote_age_seconds * SECOND)
    footer = {"fingerprint": digest}
    factor = 1 / day.factor if day.is_inverted else day.factor
    for second in range(1, len(day.listings)):
        stored = day.listings[second]
        tests = []
        with writing_table(stored.path("spreads"), schema_of(SPREAD_TABLE), footer) as table:
            for first in range(second):
                is_across = first < len(day.pair.home) <= second
                future = day.future if is_across else None
                legs = [quotes(first), quotes(second)]
                if future:
                    legs.append(inverted(quotes(-1)) if day.is_inverted else quotes(-1))
                times = _times(legs, day.period, settings.every)
                times = times[~is_during(times, [*day.listings[first].pauses, *stored.pauses])]
                spreads = relative_spreads(legs, day.pair.ratio if is_across else 1, times, warm_from, max_age)
                against = day.listings[first].instrument
                table.write(
                    spreads.with_columns(
                        continuous_rate=pl.col("rate") * (factor if future else 1),
                        against=pl.lit(against),
                        contract=pl.lit(future.instrument if future else None),
                    )
                )
                tests.append({**stationarity(spreads), "against": against})
        write_frame(stored.path("stationarity"), pl.DataFrame(tests, schema_of(STATIONARITY_TABLE)), footer)


def _times(legs: list[pl.DataFrame], period: tuple[int, int], every: str) -> Ints:
    start, end = period
    if every == "event":
        times: Ints = np.unique(pl.concat(leg["ts"] for leg in legs).cast(pl.Int64).to_numpy())
        return times[(start <= times) & (times < end)]
    step = parse_duration(every)
    return np.arange(-(-start // step) * step, end, step)
