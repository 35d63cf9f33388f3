"""The commands for single steps of the night. They call the flow's functions without Prefect."""

import dataclasses
from argparse import Namespace

from tickloom.cli.common import read_options, working
from tickloom.cli.output import finish
from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.lake.atomic import is_local
from tickloom.settings import MAX_BOOK_DEPTH, BookSettings, validate
from tickloom.simulate.frauds import KINDS
from tickloom.simulate.plan import FX_PAIRS, Plan
from tickloom.studies.finding import find_studies
from tickloom.tables.market import Books
from tickloom.tasks import ingest as ingesting
from tickloom.tasks import simulate as simulating
from tickloom.tasks.build import build_for, build_only
from tickloom.workspace import Workspace, location


def simulate(workspace: Workspace, call: Namespace) -> int:
    if call.depth > MAX_BOOK_DEPTH:
        raise UsageError(f"--depth: the limit is {MAX_BOOK_DEPTH:,}")
    if call.feed == "fx" and call.symbols > len(FX_PAIRS):
        raise UsageError(f"--symbols: there are {len(FX_PAIRS)} currency pairs")
    if not call.out and not is_local(workspace.inbox):
        raise UsageError("the inbox is on S3; give --out")
    plan = Plan(**{field.name: getattr(call, field.name) for field in dataclasses.fields(Plan)})
    with working(workspace) as runner:
        return finish([simulating.simulate(runner, plan, call.out or workspace.inbox)], call.format)


def ingest(workspace: Workspace, call: Namespace) -> int:
    options = read_options(workspace, call)
    with working(workspace) as runner:
        return finish([ingesting.ingest(runner, list(map(location, call.paths)), options)], call.format)


def forget(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.forget import forget_files

    with workspace.writing():
        return finish([forget_files(workspace, list(map(location, call.paths)))], call.format)


def build(workspace: Workspace, call: Namespace) -> int:
    asked = {name: getattr(call, name) for name in ("depth", "every") if getattr(call, name) is not None}
    validate(BookSettings, asked, "build")
    registry = find_studies(workspace, call.study)
    with working(workspace) as runner:
        if not call.table:
            return finish([build_for(runner, registry, Books(**asked))[0]], call.format)
        built = build_only(runner, registry.selected, call.table, Books(**asked))
        built.notes += [*registry.notes, *registry.failures]
        return finish([built], call.format)


def inject(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.anomaly.inject import inject_days

    where = ReadOptions(symbols=tuple(call.symbol), date=call.date)
    with working(workspace) as runner:
        return finish(
            [inject_days(runner, where, dict.fromkeys(call.kind or KINDS, call.frauds), call.seed, call.out)],
            call.format,
        )


def report(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.report import report

    registry = find_studies(workspace)
    with workspace.writing():
        outcome = report(workspace, registry, always=True)
    outcome.notes += registry.faults.values()
    return finish([outcome], call.format)
