"""The commands that write to the workspace. Single steps call the flow's functions without Prefect."""

import dataclasses
import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tickloom.cli.output import finish
from tickloom.cli.servers import use_served_prefect
from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.lake.layout import Lake
from tickloom.settings import MAX_BOOK_DEPTH, BookSettings, check_zone, validate
from tickloom.simulate.plan import DEMO, FX_PAIRS, Plan
from tickloom.tasks import ingest as ingesting
from tickloom.tasks import simulate as simulating
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.products import Books
from tickloom.tasks.progress import progress
from tickloom.tasks.studies import build_for, select_studies
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


@contextmanager
def working(workspace: Workspace) -> Iterator[Workers]:
    with workspace.writing(), Workers(workspace) as workers:
        yield workers


def read_options(workspace: Workspace, call: Namespace) -> ReadOptions:
    try:
        tz = call.tz and check_zone(call.tz)
    except ValueError as error:
        raise UsageError(f"--tz: {error}") from None
    symbols = tuple(sorted(set(call.symbol)))
    options = ReadOptions(call.feed, call.venue, symbols, call.date, tz, call.encoding, call.date_order, call.mapping)
    return ingesting.with_extensions(workspace, options)


def _run_flow(
    workspace: Workspace, paths: Sequence[Path], studies: Sequence[str], options: ReadOptions, *backfill: Any
) -> list[Outcome]:
    # What can be refused at once is, before Prefect takes its time to start.
    select_studies(studies)
    Lake(workspace.lake)
    use_served_prefect(workspace)
    with workspace.writing():
        with progress("Starting Prefect"):
            from tickloom.flows.nightly import NightFailedError, nightly
            from tickloom.tasks.stages import reach_server

            reach_server()
        try:
            return nightly(workspace.home, paths, studies, options, *backfill)
        except NightFailedError as error:
            return error.outcomes


def run(workspace: Workspace, call: Namespace) -> int:
    if call.first and call.last and call.first > call.last:
        raise UsageError("--from is after --to")
    outcomes = _run_flow(workspace, call.paths, call.study, read_options(workspace, call), call.first, call.last)
    return finish(outcomes, call.format)


def demo(workspace: Workspace, call: Namespace) -> int:
    folder = workspace.home / "demo"
    with working(workspace) as workers:
        outcomes = [simulating.simulate(plan, folder / plan.feed, workers) for plan in DEMO]
    outcomes += _run_flow(workspace, [folder], (), ReadOptions())
    home = f" --home {shlex.quote(call.home)}" if call.home else ""
    query = "SELECT symbol, ts, side, rtsp, label FROM predictions_spoofing ORDER BY rtsp DESC LIMIT 10"
    hints = ["open the report above in a browser", f"tickloom ui{home}", f'tickloom sql{home} "{query}"']
    return finish([*outcomes, Outcome("next", hints)], call.format)


def simulate(workspace: Workspace, call: Namespace) -> int:
    if call.depth > MAX_BOOK_DEPTH:
        raise UsageError(f"--depth: the limit is {MAX_BOOK_DEPTH:,}")
    if call.feed == "fx" and call.symbols > len(FX_PAIRS):
        raise UsageError(f"--symbols: there are {len(FX_PAIRS)} currency pairs")
    plan = Plan(**{field.name: getattr(call, field.name) for field in dataclasses.fields(Plan)})
    with working(workspace) as workers:
        return finish([simulating.simulate(plan, call.out or workspace.inbox, workers)], call.format)


def ingest(workspace: Workspace, call: Namespace) -> int:
    options = read_options(workspace, call)
    with working(workspace) as workers:
        return finish([ingesting.ingest(workspace, call.paths, options, workers)], call.format)


def forget(workspace: Workspace, call: Namespace) -> int:
    with workspace.writing():
        return finish([ingesting.forget_files(workspace, call.paths)], call.format)


def build(workspace: Workspace, call: Namespace) -> int:
    asked = {name: getattr(call, name) for name in ("depth", "every") if getattr(call, name) is not None}
    validate(BookSettings, asked, "build")
    with working(workspace) as workers:
        return finish([build_for(workspace, select_studies(), workers, Books(**asked), call.table)], call.format)


def train(workspace: Workspace, call: Namespace) -> int:
    (study,) = select_studies([call.study])
    if call.shuffle_labels and study.name != "spoofing":
        raise UsageError("--shuffle-labels is for the spoofing study; the others show baselines beside their scores")
    with working(workspace) as workers:
        built = build_for(workspace, [study], workers)
        if not call.shuffle_labels:
            return finish_study(built, study.train(workspace, workers), call)
        from tickloom.tasks.spoofing.train import train

        return finish_study(built, train(workspace, workers, shuffled=True), call)


def rollback(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.promotion import roll_back

    with workspace.writing():
        return finish([roll_back(workspace, call.model, call.to)], call.format)


def compare(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.anomaly import compare as anomaly
    from tickloom.tasks.fix import compare as fix
    from tickloom.tasks.report import report
    from tickloom.tasks.spoofing import compare as spoofing

    with working(workspace) as workers:
        built = build_for(workspace, select_studies([call.study]), workers)
        if call.study == "spoofing":
            compared = spoofing.compare(workspace, workers, call.part, call.model, call.days)
        elif call.study == "fix":
            compared = fix.compare(workspace, workers, call.model)
        elif call.known:
            options = ReadOptions(date_order=call.date_order)
            compared = anomaly.compare_on_known(workspace, workers, call.model, call.known, options)
        else:
            compared = anomaly.compare_on_injected(workspace, workers, call.model, call.frauds, call.seeds)
        return finish_study(built, compared, call, report(workspace))


def inject(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.anomaly.inject import inject_days

    where = ReadOptions(symbols=tuple(call.symbol), date=call.date)
    with working(workspace) as workers:
        return finish([inject_days(workspace, workers, where, call.frauds, call.seed, call.out)], call.format)


def tune(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.fix import tune as fix
    from tickloom.tasks.spoofing import tune as spoofing
    from tickloom.tasks.tuning import Budget

    tune = fix.tune if call.study == "fix" else spoofing.tune
    with working(workspace) as workers:
        built = build_for(workspace, select_studies([call.study]), workers)
        return finish_study(built, tune(workspace, workers, call.model, Budget(call.budget, call.trials)), call)


def finish_study(built: Outcome, outcome: Outcome, call: Namespace, *after: Outcome) -> int:
    """A flow may skip a study, but one that was asked for by name and can do nothing has failed."""
    if all(model["status"] == "skipped" for model in outcome.facts["models"]):
        outcome.failures.append(f"cannot {call.command} {call.study}: {'; '.join(outcome.summary)}")
        outcome.summary = []
    return finish([built, outcome, *after], call.format)


def report(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.report import report

    with workspace.writing():
        return finish([report(workspace, always=True)], call.format)
