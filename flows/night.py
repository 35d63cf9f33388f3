"""How a stage becomes a Prefect task, and what a night remembers of its tasks.

There is one task a stage, since Dask fans out far more cheaply than Prefect. A stage that fails for some partitions
or models marks its task as failed, and the flow goes on with the rest.
"""

import datetime
import functools
import gc
import inspect
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, cast
from zoneinfo import ZoneInfo

from prefect import State, allow_failure, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.utilities.annotations import quote

from tickloom.errors import TickloomError
from tickloom.faults import Failure, attempt
from tickloom.lake.backfills import Period, add_backfill
from tickloom.lake.known_footers import FOOTERS_FILE, remembering_footers
from tickloom.lake.nights import NightRecord, TaskRecord, this_process
from tickloom.outcome import Outcome, by_stage
from tickloom.studies.base import BaseStudy
from tickloom.tasks import tracking, turns
from tickloom.tasks.monitoring import Finding, missed_nights
from tickloom.tasks.notices import link_results
from tickloom.tasks.runner import Runner
from tickloom.tasks.webhook import call_webhook
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

INBOX_TAG = "inbox"  # of the runs that new files start
Arguments = ParamSpec("Arguments")
AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)


class _Task(NamedTuple):
    outcome: Outcome
    state: State[None]
    study: BaseStudy | None


class StageFailedError(TickloomError):
    """A task has failures."""


class NightFailedError(TickloomError):
    """Some stage failed. Those that did not depend on it ran, and ``outcomes`` has them all."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        super().__init__(outcomes)
        self.outcomes = outcomes

    def __str__(self) -> str:
        return "\n".join(failure for outcome in self.outcomes for failure in outcome.failures)


class Night:
    """``backfill`` has the dates whose tables are built again."""

    def __init__(self, runner: Runner, backfill: Period | None) -> None:
        self.runner = runner
        self.workspace = runner.workspace
        self.backfill = backfill
        self._tasks: list[_Task] = []
        self._used: set[int] = set()  # the outcomes that a task has taken
        missed = attempt(missed_nights, self.workspace)  # before this night's record replaces the last
        self.findings: list[Finding] = [] if isinstance(missed, Failure) else missed
        self.record = NightRecord(str(flow_run.get_name()), str(flow_run.get_id()), time.time_ns(), this_process())
        self.record.is_for_inbox = INBOX_TAG in flow_run.get_tags()
        self.save_record()

    def save_record(self) -> None:
        attempt(self.record.save, self.workspace)  # a full disk is for the stages to report

    def outcomes(self) -> list[Outcome]:
        """Return what the stages did, a study's parts merged."""
        return by_stage(done.outcome for done in self._tasks)

    def loose_ends(self) -> list[Outcome]:
        """List the outcomes that no task has taken."""
        return [done.outcome for done in self._tasks if id(done.outcome) not in self._used]

    def side_by_side(self, steps: Mapping[BaseStudy, Callable[[], None]]) -> None:
        """Run each study's steps, which must all take it as ``study``. One that fails stops no other.

        Their outcomes are listed one study after another.
        """

        def run(study: BaseStudy) -> None:
            with suppress(StageFailedError):
                steps[study]()

        works = [functools.partial(run, study) for study in steps]
        first = len(self._tasks)
        if min(len(works), self.runner.workers.count) > 1:
            logging.getLogger("prefect.task_runs").addFilter(_is_not_about_threads)
            turns.side_by_side(works)
        else:
            for work in works:
                work()
        self._tasks[first:] = [done for study in steps for done in self._tasks[first:] if done.study is study]

    def run(self, name: str, function: Callable[..., Outcome], arguments: dict[str, Any]) -> Outcome:
        """Run a function as a task, and again while its failure is transient."""
        title = f"{name}: {arguments['study'].name}" if "study" in arguments else name
        rules = self.workspace.settings.run
        too_long = f"{title}: stopped after {rules.stage_minutes:g} minutes, which is [run] stage_minutes"
        overdue = Outcome(title, failures=[too_long], is_fatal=True)
        attempts: list[Outcome] = []

        # Prefect is given the states of upstream tasks, and the function their outcomes, which can be large.
        @functools.wraps(function)
        def body(*unused: object, **also_unused: object) -> None:
            attempts.append(overdue)  # stands if the time runs out
            if len(attempts) > 1:
                turns.sleep(rules.retry_seconds)  # Prefect's own delay would hold up all studies
            attempts[-1] = outcome = _outcome_of(title, function, arguments)
            for line in (*outcome.summary, *outcome.notes):
                get_run_logger().info("%s", line)
            for warning in outcome.warnings:
                get_run_logger().warning("%s", warning)
            if outcome.failures:
                raise StageFailedError("\n".join(outcome.failures))

        as_task = task(
            name=name,
            task_run_name=title,
            cache_policy=NO_CACHE,  # the lake's fingerprints decide what is stale
            persist_result=False,
            timeout_seconds=rules.stage_minutes * 60,
            retries=rules.retries,
            retry_condition_fn=lambda *unused: attempts[-1].is_transient,
        )(body)
        inputs = {key: self._as_input(value) for key, value in arguments.items()}
        started = time.monotonic()
        state = cast(State[None], as_task(**inputs, return_state=True))
        outcome = attempts[-1] if attempts else Outcome(title, failures=[f"{title}: {state.message}"], is_fatal=True)
        turns.resume()
        self._tasks.append(_Task(outcome, state, arguments.get("study")))
        self.record.tasks.append(_record_of(title, outcome, time.monotonic() - started))
        self.save_record()
        return outcome

    def _as_input(self, value: object) -> object:
        values = value if isinstance(value, list) else [value]
        states = [done.state for done in self._tasks if any(done.outcome is given for given in values)]
        self._used.update(map(id, values))
        return allow_failure(states) if states else quote(value)


def _is_not_about_threads(record: logging.LogRecord) -> bool:
    """Prefect warns at each task that a time limit cannot end a thread's blocking call. The manual says it once."""
    return not str(record.msg).startswith("Timeout of %s seconds configured")


def _record_of(title: str, outcome: Outcome, seconds: float) -> TaskRecord:
    return TaskRecord(
        title=title, seconds=seconds, summary=outcome.summary, warnings=outcome.warnings, failures=outcome.failures
    )


def _outcome_of(title: str, function: Callable[..., Outcome], arguments: dict[str, Any]) -> Outcome:
    result = attempt(function, **arguments)
    if not isinstance(result, Failure):
        return result
    outcome = Outcome(title, is_fatal=True)
    outcome.fail(title, result)
    return outcome


def step(
    name: str, *, stops_dependents: bool = True
) -> Callable[
    [Callable[Concatenate[Night, Arguments], AnyOutcome]], Callable[Concatenate[Night, Arguments], AnyOutcome]
]:
    """Make a function a task of the night. If it fails as a whole and ``stops_dependents``, the call raises."""

    def decorate(
        function: Callable[Concatenate[Night, Arguments], AnyOutcome],
    ) -> Callable[Concatenate[Night, Arguments], AnyOutcome]:
        def call(night: Night, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> AnyOutcome:
            outcome = night.run(
                name, function, inspect.signature(function).bind(night, *arguments, **keywords).arguments
            )
            if outcome.is_fatal and stops_dependents:
                raise StageFailedError(name)
            return cast(AnyOutcome, outcome)

        return call

    return decorate


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A year's footers are millions of objects, and each full search for garbage among them takes a second."""
    before = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def open_night(home: Path, first: datetime.date | None, last: datetime.date | None, wait: bool) -> Iterator[Night]:
    """Hold the workspace and start the workers. At the end, say how the night went, and raise if anything failed."""
    workspace = Workspace.open(home)
    backfill = (first or datetime.date.min, last or datetime.date.max) if first or last else None
    with (
        workspace.writing(wait=wait),
        _collecting_seldom(),
        Workers(workspace, always_dask=True) as workers,
        remembering_footers(workspace.state / FOOTERS_FILE),
    ):
        if backfill:
            add_backfill(workspace, backfill)
        night = Night(Runner(workspace, workers), backfill)
        with tracking.tagging({"prefect_flow_run": night.record.flow_run_id, "night": night.record.name}):
            with suppress(StageFailedError):
                yield night
            outcomes = night.outcomes()
            linked = attempt(link_results, workspace, outcomes)
        if isinstance(linked, Failure):
            outcomes.append(Outcome("links", failures=[f"links: {linked.message}"]))
            night.record.tasks.append(_record_of("links", outcomes[-1], 0))
        else:
            night.record.runs = linked
        night.record.ended_ts = time.time_ns()
        night.save_record()
    failures = [failure for outcome in outcomes for failure in outcome.failures]
    fault = attempt(call_webhook, workspace, night.record.name, failures, night.findings)
    if fault:
        outcomes[-1].failures.append(fault.message if isinstance(fault, Failure) else fault)
    if failures or fault:
        raise NightFailedError(outcomes)


def run_name() -> str:
    """Name a run for its date on the schedule's clock, or a backfill for its days."""
    given = flow_run.get_parameters()
    if given.get("backfill_from") or given.get("backfill_to"):
        return f"backfill {given.get('backfill_from') or 'start'} to {given.get('backfill_to') or 'end'}"
    zone = attempt(lambda: Workspace.open(given["home"]).settings.schedule.tz)
    due = flow_run.get_scheduled_start_time().astimezone(ZoneInfo("UTC" if isinstance(zone, Failure) else zone))
    return f"night {due:%Y-%m-%d %H:%M}"
