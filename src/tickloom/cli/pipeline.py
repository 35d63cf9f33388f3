"""The commands that fill the lake. Single steps call the flow's functions without Prefect."""

import dataclasses
import datetime
import shlex
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from tickloom.cli.common import read_options, working
from tickloom.cli.output import finish
from tickloom.cli.servers import Servers
from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.lake.atomic import is_local
from tickloom.lake.layout import Lake
from tickloom.outcome import Outcome
from tickloom.settings import MAX_BOOK_DEPTH, BookSettings, validate
from tickloom.simulate.frauds import KINDS
from tickloom.simulate.plan import DEMO, FX_PAIRS, Plan
from tickloom.studies.finding import find_studies, is_file
from tickloom.tables.market import Books
from tickloom.tasks import ingest as ingesting
from tickloom.tasks import simulate as simulating
from tickloom.tasks.build import build_for, build_only
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace, location


def _run_flow(
    workspace: Workspace,
    paths: Sequence[str],
    studies: Sequence[str],
    options: ReadOptions,
    verbose: bool,
    first: datetime.date | None = None,
    last: datetime.date | None = None,
) -> list[Outcome]:
    # What can be refused at once is, before Prefect takes its time to start.
    find_studies(workspace, studies)
    Lake(workspace.lake)
    studies = [str(Path(text).expanduser().resolve()) if is_file(text) else text for text in studies]
    with workspace.writing(), Servers(workspace, verbose) as servers:
        with progress("Starting Prefect"):
            servers.prefect(None)
            from tickloom.flows.connection import connected
            from tickloom.flows.night import NightFailedError
            from tickloom.flows.nightly import nightly

            servers.await_answers()
            servers.enter_context(connected())
        try:
            return nightly(workspace.home, paths, studies, options, first, last)
        except NightFailedError as error:
            return error.outcomes


def run(workspace: Workspace, call: Namespace) -> int:
    if call.first and call.last and call.first > call.last:
        raise UsageError("--from is after --to")
    options = read_options(workspace, call)
    outcomes = _run_flow(workspace, call.paths, call.study, options, call.verbose, call.first, call.last)
    return finish(outcomes, call.format)


def demo(workspace: Workspace, call: Namespace) -> int:
    folder = workspace.home / "demo"
    with working(workspace) as runner:
        outcomes = [simulating.simulate(runner, plan, folder / plan.feed) for plan in DEMO]
    outcomes += _run_flow(workspace, [str(folder)], (), ReadOptions(), call.verbose)
    home = f" --home {shlex.quote(call.home)}" if call.home else ""
    query = "SELECT symbol, ts, side, risk, label FROM predictions_spoofing ORDER BY risk DESC LIMIT 10"
    hints = [
        "open the report above in a browser",
        f"tickloom review{home}",
        f"tickloom ui{home}",
        f'tickloom sql{home} "{query}"',
    ]
    return finish([*outcomes, Outcome("next", hints)], call.format)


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
