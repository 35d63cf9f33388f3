"""Plan the backtest of a strategy that is written as a file."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from tickloom.backtest import trader
from tickloom.backtest.listing import Listing
from tickloom.backtest.plan import Job, Plan, Request, StrategySpec, venue_day
from tickloom.backtest.simulation import Scenario
from tickloom.backtest.strategy import Strategy, StrategyFile
from tickloom.code.syntax import file_digest
from tickloom.code.version import code_version
from tickloom.errors import UsageError
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.manifests import Manifest
from tickloom.tables.instruments import Instruments
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition
from tickloom.workspace import Workspace


def strategy_of_file(path: Path, study: str | None = None) -> StrategySpec:
    """Describe a file's strategy, which reads the predictions of the ``study`` of this name."""
    file = StrategyFile(path.resolve())
    defaults = file.defaults()
    source = file_digest(path)
    return StrategySpec(f"The strategy in {path.name}.", defaults, partial(_plan, file, source, study), source, study)


def _plan(
    file: StrategyFile,
    source: str,
    study: str | None,
    workspace: Workspace,
    request: Request,
    parameters: Mapping[str, float],
) -> Plan:
    instruments = Instruments(workspace)
    if study and len(request.instruments) <= 1:
        # Each instrument is traded alone, on the days that have predictions.
        names = request.instruments or tuple(instruments.days)
        days: list[tuple[StoredPartition, ...]] = [(day,) for name in names for day in instruments.of(name).values()]
    else:
        names = request.instruments or tuple(instruments.days)
        if len(names) != 1 and not request.instruments:
            raise UsageError("say what to trade with --instrument VENUE:SYMBOL")
        days = [day.partitions for day in instruments.shared_days(names)]
    days = [day for day in days if request.covers(day[0].partition.date)]
    if not days:
        return Plan([], ["none of its days lies between --from and --to"])
    manifest = Manifest.load(Lake(workspace.lake), study) if study else None
    build = partial(_strategy, file, dict(parameters))
    rests = file.rests()
    depends_on = fingerprint(source, code_version(_strategy, _interface))
    jobs = []
    for partitions in days:
        predictions = [_predictions_of(manifest, stored) for stored in partitions]
        if study and not any(predictions):
            continue
        listings = [
            venue_day(instruments, stored, stored.period, request, is_traded=True, rests=rests) for stored in partitions
        ]
        with_predictions = (replace(day, predictions=found) for day, found in zip(listings, predictions, strict=True))
        jobs.append(Job(partitions[0].partition.date, tuple(with_predictions), build, depends_on))
    return Plan(jobs, [] if jobs else [f"the study {study} has no predictions for its days"])


def _predictions_of(manifest: Manifest | None, stored: StoredPartition) -> Results | None:
    if manifest is None:
        return None
    table = f"predictions_{manifest.study}"
    return Results.as_stored(stored.lake, table, stored.partition, manifest.tables[table]["columns"])


def _strategy(
    file: StrategyFile, parameters: dict[str, float], listings: list[Listing], scenario: Scenario
) -> Strategy:
    return file.strategy(parameters, len(listings))


def _interface() -> object:
    """Names all that a file may call, so that a change to it makes the file's backtests stale."""
    return trader
