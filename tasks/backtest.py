"""The backtest stage: run a strategy's days in parallel, store what changed, and log the figures."""

import dataclasses
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

import mlflow
import polars as pl

from tickloom.backtest import store
from tickloom.backtest.jobs import run_job
from tickloom.backtest.performance import figures, slower_earns_less
from tickloom.backtest.plan import Job, Request, StrategySpec
from tickloom.backtest.record import BacktestRecord, RunFigures, RunGroup
from tickloom.backtest.simulation import Scenario
from tickloom.backtest.strategy import with_overrides
from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.outcome import SKIPPED, Outcome, Status
from tickloom.report import backtests as presenting
from tickloom.report.text import table_lines
from tickloom.studies.base import BaseStudy
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner
from tickloom.tasks.turns import Turn, alone
from tickloom.venues import origin
from tickloom.workspace import Workspace

_BACKTESTING = Turn()  # the strategies of two studies may rewrite the same partition's files


@dataclass(frozen=True)
class _Named:
    name: str

    def __str__(self) -> str:
        return self.name

    @property
    def about(self) -> dict[str, str]:
        return {"strategy": self.name}


def backtest_all(runner: Runner, strategies: Mapping[str, StrategySpec], request: Request) -> Outcome:
    outcome = Outcome("backtest", listed_as="strategies")

    def work(named: _Named) -> Status:
        return backtest(runner, named.name, strategies[named.name], request, outcome)

    outcome.for_each("backtest", map(_Named, strategies), work)
    return outcome


def backtest_study(runner: Runner, study: BaseStudy) -> Outcome:
    """Run a study's strategies as the settings say, and sum each up in a line."""
    if replayed := study.replay(runner.workspace, runner):
        return replayed
    outcome = backtest_all(runner, study.strategies(), Request.of_settings(runner.workspace))
    reasons = {status.reason for status in outcome.statuses}
    if len(reasons) == 1 and outcome.is_all_skipped:
        outcome.summary = [f"{study.name}: skipped, {reasons.pop()}"]
    else:
        outcome.summary = [line for status in outcome.statuses for line in _in_brief(status)]
    return outcome


def _in_brief(status: Status) -> Iterator[str]:
    name = status.about["strategy"]
    if status.state == SKIPPED:
        yield f"{name}: skipped, {status.reason}"
    for group in cast(list[RunGroup], status.details.get("groups", [])):
        fill_model = group["runs"][0]["fill_model"]
        runs = [run for run in group["runs"] if run["fill_model"] == fill_model]
        nets = ", ".join(f"{run['net']:,.0f} at {run['latency_multiplier']:g}x" for run in runs)
        yield f"{name}, {group['data']} data, {fill_model} fills: {group['currency']} {nets} latency"


def backtest(runner: Runner, name: str, strategy: StrategySpec, request: Request, outcome: Outcome) -> Status:
    """Make the stored rows of a name those of this request."""
    with alone(_BACKTESTING):
        return _backtest(runner, name, strategy, request, outcome)


def _backtest(runner: Runner, name: str, strategy: StrategySpec, request: Request, outcome: Outcome) -> Status:
    workspace = runner.workspace
    lake = Lake(workspace.lake)
    given = request.parameters or workspace.settings.strategies.get(name, {})
    parameters = with_overrides(name, strategy.defaults, given)
    jobs, reasons = strategy.plan(workspace, request, parameters)
    previous = BacktestRecord.load(workspace, name)
    if not jobs:
        if previous and not (previous.is_by_hand or request.is_by_hand):  # what it traded is no longer there
            store.keep_rows(lake, name, set())
            previous.remove(workspace)
        raise NotEnoughDataError("; ".join(reasons))
    outcome.notes += [
        note
        for note in (*reasons, *_without_regimes(jobs), *_without_latency(jobs, request))
        if note not in outcome.notes
    ]
    shared = parameters, request.scenarios, code_version(run_job)
    by_digest = {fingerprint([day.fingerprint for day in job.days], job.depends_on, shared): job for job in jobs}
    due = [
        partial(run_job, job, name, request.scenarios, digest)
        for digest, job in by_digest.items()
        if not all(store.is_stored(lake, partition, name, digest) for partition in job.traded)
    ]
    made_from = sorted([*by_digest, code_version(_groups)])
    if previous and not due and previous.jobs == made_from and tracking.has_run(workspace, previous.run_id):
        return _status(previous, "unchanged", outcome)
    _run_days(runner, name, due)
    store.keep_rows(lake, name, {partition for job in jobs for partition in job.traded})
    trials = {fingerprint(parameters, strategy.source)}
    for relative in BacktestRecord.load_all(workspace):
        if relative.name == name or relative.about == strategy.about:
            trials.update(relative.trials)
    groups = list(_groups(lake, name, jobs, request.scenarios, len(trials)))
    record = BacktestRecord(
        name,
        strategy.about,
        parameters,
        {day.stored.instrument: vars(day.costs) for job in jobs for day in job.days},
        made_from,
        sorted(trials),
        [group for group, _ in groups],
        f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        request.is_by_hand,
    )
    record = dataclasses.replace(record, run_id=_log(workspace, record, jobs, [trips for _, trips in groups]))
    record.save(workspace)
    return _status(record, "ran", outcome)


def _run_days(runner: Runner, name: str, days: Sequence[Callable[[], None]]) -> None:
    """On an installation's first run of a strategy one day goes ahead, or each worker would compile the same code."""
    has_run = runner.workspace.cache / f"backtested-{fingerprint(name)}"
    if len(days) > 1 and not has_run.exists():
        runner.run(f"Compiling {name}", days[:1], "a day")
        days = days[1:]
        with suppress(OSError):
            has_run.touch()
    runner.run(f"Backtesting {name}", days, "a day")


def _without_latency(jobs: Sequence[Job], request: Request) -> Iterator[str]:
    if len({scenario.latency_multiplier for scenario in request.scenarios}) > 1:
        for job in jobs:
            if not any(day.costs.feed_latency_ms or day.costs.order_latency_ms for day in job.days):
                venues = " and ".join(dict.fromkeys(day.stored.partition.venue for day in job.days))
                bursts = " outside bursts" if any(day.costs.has_regimes for day in job.days) else ""
                yield f"the latency of {venues} is 0, so all multipliers give the same result{bursts}"


def _without_regimes(jobs: Sequence[Job]) -> Iterator[str]:
    for job in jobs:
        for day in job.days:
            if day.costs.has_regimes and not (day.earlier or day.costs.extreme_messages_per_ms):
                yield f"{day.stored.partition}: with no earlier day to tell an extreme message rate, latency is regular"


def _groups(
    lake: Lake, name: str, jobs: list[Job], scenarios: list[Scenario], trials: int
) -> Iterator[tuple[RunGroup, pl.DataFrame]]:
    """Yield each group's figures, and its round trips in the order of their ends."""
    groups: dict[tuple[str, str], list[Partition]] = {}
    for job in jobs:
        for day in job.days:
            if day.is_traded:
                partition = day.stored.partition
                groups.setdefault((origin(partition.venue), job.currency_of(day)), []).append(partition)
    for (data, currency), partitions in sorted(groups.items()):
        days = store.rows_of(lake, "backtests", partitions, name)
        trips = store.rows_of(lake, "round_trips", partitions, name)
        runs = []
        for scenario in scenarios:
            found = figures(days.filter(**vars(scenario)), trips.filter(**vars(scenario)), trials)
            p = slower_earns_less(days.filter(fill_model=scenario.fill_model), scenario.latency_multiplier)
            runs.append(cast(RunFigures, {**vars(scenario), **found, "ks_p": p}))
        dates = [str(partition.date) for partition in partitions]
        instruments = sorted({f"{partition.venue}:{partition.symbol}" for partition in partitions})
        group = RunGroup(
            data=data, currency=currency, instruments=instruments, dates=[min(dates), max(dates)], runs=runs
        )
        yield group, trips.sort("end_ts", maintain_order=True)


def _log(workspace: Workspace, record: BacktestRecord, jobs: list[Job], trips: list[pl.DataFrame]) -> str:
    data = ", ".join(dict.fromkeys(group["data"] for group in record.groups))
    name = f"{record.name} {max(job.date for job in jobs)}"
    note = "\n\n".join(presenting.caption(record, group) for group in record.groups)
    tags = {"kind": "backtest", "strategy": record.name, "data": data}
    with tracking.run(workspace, "backtests", name, tags | {tracking.NOTE: note}) as run_id:
        mlflow.log_params(record.parameters)
        mlflow.log_dict(record.costs, "costs.json")
        inputs = [day.stored.lineage() for job in jobs for day in job.days]
        tracking.log_inputs(run_id, f"{record.name} ({data})", fingerprint(record.jobs), inputs)
        for number, (group, its_trips) in enumerate(zip(record.groups, trips, strict=True), 1):
            mlflow.log_figure(presenting.equity(record.name, group, its_trips), f"plots/equity_{number}.png")
            of_variant = tags | {"kind": "variant", "data": group["data"]}
            for run in group["runs"]:
                terms = {"fill_model": run["fill_model"], "latency_multiplier": run["latency_multiplier"]}
                terms["currency"] = group["currency"]
                tracking.log_child(run_id, presenting.run_title(run), of_variant, terms, run)
        runs = record.groups[0]["runs"]
        nets = {f"{run['fill_model']}/net_at_{run['latency_multiplier']:g}x": run["net"] for run in runs}
        tracking.log_metrics(run_id, [nets])
        return run_id


def _status(record: BacktestRecord, state: str, outcome: Outcome) -> Status:
    title = f"{record.name} (unchanged)" if state == "unchanged" else record.name
    for group in record.groups:
        outcome.summary += table_lines(f"{title}. {presenting.caption(record, group)}", presenting.summary(group))
    return Status(state, {"parameters": record.parameters, "groups": record.groups}, run_id=record.run_id)
