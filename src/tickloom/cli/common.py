"""What the commands that write to the workspace share."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.outcome import Outcome, by_stage
from tickloom.settings import check_zone
from tickloom.studies.base import BaseStudy
from tickloom.studies.finding import Registry
from tickloom.tasks.build import build_for
from tickloom.tasks.ingest import with_extensions
from tickloom.tasks.runner import Runner
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


@contextmanager
def working(workspace: Workspace) -> Iterator[Runner]:
    with workspace.writing(), Workers(workspace) as workers:
        yield Runner(workspace, workers)


def checked_tz(name: str | None) -> str | None:
    try:
        return name and check_zone(name)
    except ValueError as error:
        raise UsageError(f"--tz: {error}") from None


def read_options(workspace: Workspace, call: Namespace) -> ReadOptions:
    tz = checked_tz(call.tz)
    symbols = tuple(sorted(set(call.symbol)))
    options = ReadOptions(
        call.feed,
        call.venue,
        symbols,
        call.date,
        tz,
        call.encoding,
        call.date_order,
        call.mapping,
        price_scale=call.price_scale,
    )
    return with_extensions(workspace, options)


def for_each_study(
    runner: Runner, registry: Registry, command: str, work: Callable[[BaseStudy], Outcome]
) -> list[Outcome]:
    """Build the selected studies' tables, and do a command's work for each."""
    built, sound = build_for(runner, registry)
    outcomes = [built]
    for study in sound:
        outcome = work(study)
        # A night may skip a study, but one that was asked for by name and can do nothing has failed.
        if outcome.is_all_skipped:
            outcome.failures.append(f"cannot {command} {study.name}: {'; '.join(outcome.summary)}")
            outcome.summary = []
        outcomes.append(outcome)
    return by_stage(outcomes)
