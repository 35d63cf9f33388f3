"""Run a strategy's days in parallel, store what changed, and log the figures."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import mlflow
import polars as pl

from tickloom.backtest.columns import TABLES
from tickloom.backtest.ledger import accounts
from tickloom.backtest.performance import figures, slower_earns_less
from tickloom.backtest.record import BacktestRecord
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Scenario, simulate
from tickloom.backtest.strategy import with_overrides
from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.report import backtests as presenting
from tickloom.sql.connection import connect
from tickloom.tasks import tracking
from tickloom.tasks.backtest import store
from tickloom.tasks.backtest.plan import Family, Job, Request
from tickloom.tasks.faults import all_done
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.tasks.workers import Workers
from tickloom.venues import origin
from tickloom.workspace import Workspace

_ROWS_IN_ALL, _LEAST_ROWS = 524_288, 8192  # events in memory


def backtest(
    workspace: Workspace, workers: Workers, name: str, family: Family, request: Request, outcome: Outcome
) -> dict[str, Any]:
    """Make the stored rows of a name those of this request, and return its facts with a ``status``."""
    given = request.parameters or workspace.settings.strategies.get(name, {})
    parameters, lake = with_overrides(name, family.defaults, given), Lake(workspace.lake)
    jobs, reasons = family.plan(workspace, request, parameters)
    previous = BacktestRecord.load(workspace, name)
    if not jobs:
        if previous and not (previous.is_by_hand or request.is_by_hand):  # what it traded is no longer there
            store.keep_rows(lake, name, set())
            previous.remove(workspace)
        raise NotEnoughDataError("; ".join(reasons))
    outcome.notes += [note for note in (*reasons, *_without_regimes(jobs)) if note not in outcome.notes]
    code = code_version("backtest/**/*.py", "tasks/backtest/*.py", "tasks/*/plans.py")
    by_digest = {
        fingerprint([day.fingerprint for day in job.days], job.depends_on, parameters, request.scenarios, code): job
        for job in jobs
    }
    due = [
        digest
        for digest, job in by_digest.items()
        if not all(store.is_stored(lake, own, name, digest) for own in _traded(job))
    ]
    if previous and not due and previous.jobs == sorted(by_digest) and tracking.has_run(workspace, previous.run_id):
        return _facts(previous, "unchanged", outcome)
    work = [(by_digest[digest], name, request.scenarios, digest) for digest in due]
    all_done(workers.map(f"Backtesting {name}", _run_day, work), "a day")
    store.keep_rows(lake, name, {own for job in jobs for own in _traded(job)})
    relatives = (own for own in BacktestRecord.load_all(workspace) if own.name == name or own.about == family.about)
    trials = sorted({*(trial for own in relatives for trial in own.trials), fingerprint(parameters, family.source)})
    record = BacktestRecord(
        name,
        family.about,
        parameters,
        {day.target.instrument: vars(day.costs) for job in jobs for day in job.days},
        sorted(by_digest),
        trials,
        list(_groups(lake, name, jobs, request.scenarios, len(trials))),
        f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        request.is_by_hand,
    )
    record = dataclasses.replace(record, run_id=_log(workspace, record, jobs))
    record.save(workspace)
    return _facts(record, "ran", outcome)


def _traded(job: Job) -> list[Partition]:
    return [day.target.partition for day in job.days if day.is_traded]


def _without_regimes(jobs: Sequence[Job]) -> Iterator[str]:
    for day in (day for job in jobs for day in job.days):
        if day.costs.has_regimes and not (day.earlier or day.costs.extreme_messages_per_ms):
            yield f"{day.target.partition}: with no earlier day to tell an extreme message rate, latency is regular"


def _run_day(job: Job, name: str, scenarios: list[Scenario], digest: str) -> None:
    listings = [day.listing(max(_LEAST_ROWS, _ROWS_IN_ALL // len(job.days))) for day in job.days]
    results = simulate(listings, [(job.build(listings, scenario), scenario) for scenario in scenarios])
    reviews = [job.review(listings, result) if job.review else Review() for result in results]
    keys = [{key: pl.lit(value) for key, value in (vars(own) | {"strategy": name}).items()} for own in scenarios]
    for number, (day, listing) in enumerate(zip(job.days, listings, strict=True)):
        if day.is_traded:
            runs = [
                (accounts(listing, result, number, job.currency_of(day), review), key)
                for result, review, key in zip(results, reviews, keys, strict=True)
            ]
            tables = {
                table: store.as_stored(
                    table, (run[table].with_columns(**key) for run, key in runs if len(run.get(table, ())))
                )
                for table in TABLES
            }
            store.replace_rows(day.target.lake, day.target.partition, name, digest, tables)


def _groups(lake: Lake, name: str, jobs: list[Job], scenarios: list[Scenario], trials: int) -> Iterator[dict[str, Any]]:
    groups: dict[tuple[str, str], list[Partition]] = {}
    for job, day in ((own, day) for own in jobs for day in own.days if day.is_traded):
        partition = day.target.partition
        groups.setdefault((origin(partition.venue), job.currency_of(day)), []).append(partition)
    for (data, currency), partitions in sorted(groups.items()):
        days, trips = (store.rows_of(lake, table, partitions, name) for table in ("backtests", "round_trips"))
        yield {
            "data": data,
            "currency": currency,
            "instruments": sorted({f"{own.venue}:{own.symbol}" for own in partitions}),
            "dates": [str(min(own.date for own in partitions)), str(max(own.date for own in partitions))],
            "runs": [
                vars(own)
                | figures(days.filter(**vars(own)), trips.filter(**vars(own)), trials)
                | {"ks_p": slower_earns_less(days.filter(fill_model=own.fill_model), own.latency_multiplier)}
                for own in scenarios
            ],
        }


def _log(workspace: Workspace, record: BacktestRecord, jobs: list[Job]) -> str:
    data, last = ", ".join(dict.fromkeys(group["data"] for group in record.groups)), max(job.date for job in jobs)
    note = "\n\n".join(presenting.caption(record, group) for group in record.groups)
    tags = {"kind": "backtest", "strategy": record.name, "data": data}
    with (
        tracking.run(workspace, "backtests", f"{record.name} {last}", tags | {"mlflow.note.content": note}) as run_id,
        connect(workspace, ["round_trips"]) as connection,
    ):
        mlflow.log_params(record.parameters)
        mlflow.log_dict(record.costs, "costs.json")
        inputs = [day.target.lineage for job in jobs for day in job.days]
        tracking.log_inputs(run_id, f"{record.name} ({data})", fingerprint(record.jobs), inputs)
        for number, group in enumerate(record.groups):
            mlflow.log_figure(presenting.equity(connection, record, group), f"plots/equity_{number + 1}.png")
            for run in group["runs"]:
                metrics = {key: value for key, value in run.items() if isinstance(value, int | float)}
                own = {key: run[key] for key in ("fill_model", "latency_multiplier")} | {"currency": group["currency"]}
                tracking.log_child(
                    run_id, presenting.run_title(run), tags | {"kind": "variant", "data": group["data"]}, own, metrics
                )
        nets = {
            f"{run['fill_model']}/net_at_{run['latency_multiplier']:g}x": run["net"] for run in record.groups[0]["runs"]
        }
        tracking.log_metrics(run_id, [nets])
        return run_id


def _facts(record: BacktestRecord, status: str, outcome: Outcome) -> dict[str, Any]:
    for group in record.groups:
        heading = f"{record.name}{' (unchanged)' * (status == 'unchanged')}. {presenting.caption(record, group)}"
        outcome.summary += table_lines(heading, presenting.summary(group))
    return {"status": status, "run_id": record.run_id, "parameters": record.parameters, "groups": record.groups}
