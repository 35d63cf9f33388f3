"""The ingest stage: read raw files in parallel, then move each that was read whole into the lake."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tickloom.backtest.record import BacktestRecord
from tickloom.feeds.flag_list import FEED_NAME as FLAG_FEED
from tickloom.feeds.ingest import stage
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.published import FEED_NAME as PUBLISHED_FEED
from tickloom.feeds.registry import candidates
from tickloom.feeds.sources import Source, find_sources
from tickloom.lake.failures import record_attempts
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.lake.sources import commit, forget, is_current
from tickloom.tasks.backtest.store import traded_by
from tickloom.tasks.faults import Failure, attempt, log_trace
from tickloom.tasks.inbox import arrivals
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def ingest(
    workspace: Workspace, paths: Sequence[Path], options: ReadOptions, workers: Workers, skip: Sequence[Path] = ()
) -> Outcome:
    """Ingest files, folders and archives. Files that the lake already holds are not read again."""
    options = with_extensions(workspace, options)
    lake, outcome = Lake(workspace.lake), Outcome("ingest")
    sources, unlisted = find_sources(paths, options, skip=(*workspace.own_paths, *skip))
    failed = [(str(Path(error.file).resolve()), str(error)) for error in unlisted]
    new = [source for source in sources if not is_current(lake, source.id, source.stamp(workspace.settings))]
    files: list[dict[str, Any]] = []
    changed = set()
    notes: dict[Partition, list[str]] = {}
    with workspace.scratch_folder() as scratch:
        jobs = [(source, workspace.settings, scratch / str(number)) for number, source in enumerate(new)]
        for source, staged in zip(new, workers.map("Reading files", stage, jobs), strict=True):
            committed = staged if isinstance(staged, Failure) else attempt(commit, lake, staged)
            if isinstance(committed, Failure):
                failed.append((_subject(source), _naming(source, committed.message)))
                log_trace(committed if committed is not staged else None)
            elif not isinstance(staged, Failure):
                files.append({"file": staged.label, "feed": staged.feed, "rows": staged.rows})
                changed.update(committed.changed)
                outcome.notes += staged.notes + committed.list_notes
                notes |= committed.notes
    record_attempts(workspace, "ingest", [*map(_subject, sources), *(subject for subject, _ in failed)], failed)
    lists = [file for file in files if file["feed"] == FLAG_FEED]
    rates = sum(file["rows"] for file in files if file["feed"] == PUBLISHED_FEED)
    events, unchanged = sum(file["rows"] for file in files if file not in lists) - rates, len(sources) - len(new)
    contents = counted(events, "event") + f", {counted(len(lists), 'flag list')}" * bool(lists)
    contents += f", {counted(rates, 'published rate')}" * bool(rates)
    parts = [f"{counted(len(files), 'file')} read ({contents})", f"{counted(len(changed), 'partition')} changed"]
    parts += [f"{unchanged:,} already in the lake"] * bool(unchanged) + [f"{len(failed):,} refused"] * bool(failed)
    outcome.summary = [", ".join(parts)]
    outcome.notes += [f"{partition}: {note}" for partition, about in sorted(notes.items()) for note in about]
    outcome.failures = [message for _, message in failed]
    outcome.facts = {"files": files, "unchanged": unchanged, "partitions": [vars(each) for each in sorted(changed)]}
    return outcome


def ingest_inbox(workspace: Workspace, options: ReadOptions, workers: Workers) -> Outcome:
    whole, growing = arrivals(workspace)
    outcome = ingest(workspace, [workspace.inbox] * bool(whole), options, workers, [own.resolve() for own in growing])
    outcome.notes += [f"{path} is still being written, and is left for a later run" for path in growing]
    return outcome


def forget_files(workspace: Workspace, paths: Sequence[Path]) -> Outcome:
    """Take what raw files gave out of the lake. Files that they had displaced take their place."""
    lake = Lake(workspace.lake)
    traded = traded_by(lake)
    found = {path: forget(lake, path.resolve()) for path in paths}
    files = [file for own in found.values() for file in own]
    outcome = Outcome("forget", [f"{counted(len(files), 'file')} taken out of the lake"], {"files": files})
    outcome.failures = [f"{path}: the lake holds nothing from it" for path, own in found.items() if not own]
    left = traded_by(lake)
    for record in (own for own in BacktestRecord.load_all(workspace) if traded.get(own.name) != left.get(own.name)):
        record.remove(workspace)
        outcome.notes.append(f"the backtest {record.name} has lost days, and leaves the report until it is run again")
    return outcome


def with_extensions(workspace: Workspace, options: ReadOptions) -> ReadOptions:
    """Add the workspace's own readers and mappings, and check that they and the options are sound."""
    own = sorted(path for path in workspace.feeds.glob("[!._]*") if path.suffix in (".py", ".toml"))
    options = dataclasses.replace(options, extensions=tuple(dict.fromkeys((*options.extensions, *own))))
    candidates(options)
    return options


def _subject(source: Source) -> str:
    return str(source.member.path.resolve())


def _naming(source: Source, message: str) -> str:
    is_named = any(str(member) in message for member in (source.member, source.partner) if member)
    return message if is_named else f"{source}: {message}"
