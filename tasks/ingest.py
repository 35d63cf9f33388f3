"""The ingest stage: read raw files in parallel, then move each that was read whole into the lake."""

from collections.abc import Sequence
from pathlib import Path

from tickloom.feeds.ingest import stage
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.registry import check_feed_name
from tickloom.feeds.sources import Source, find_sources
from tickloom.lake.failures import record_attempts
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.lake.sources import commit, is_current
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.workers import Failure, Workers, attempt, log_trace
from tickloom.workspace import Workspace


def ingest(workspace: Workspace, paths: Sequence[Path], options: ReadOptions, workers: Workers) -> Outcome:
    """Ingest files, folders and archives. Files that the lake already holds are not read again."""
    check_feed_name(options.feed)
    lake, outcome = Lake(workspace.lake), Outcome("ingest")
    sources, unlisted = find_sources(paths, options, skip=workspace.own_paths)
    failed = [(str(Path(error.file).resolve()), str(error)) for error in unlisted]
    new = [source for source in sources if not is_current(lake, source.id, source.stamp(workspace.settings))]
    files, changed = [], set()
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
                outcome.notes += staged.notes
                notes |= committed.notes
    record_attempts(workspace, "ingest", [*map(_subject, sources), *(subject for subject, _ in failed)], failed)
    rows, unchanged = sum(int(str(file["rows"])) for file in files), len(sources) - len(new)
    parts = [
        f"{counted(len(files), 'file')} read ({counted(rows, 'row')})",
        f"{counted(len(changed), 'partition')} changed",
    ]
    parts += [f"{unchanged:,} already in the lake"] * bool(unchanged) + [f"{len(failed):,} refused"] * bool(failed)
    outcome.summary = [", ".join(parts)]
    outcome.notes += [f"{partition}: {note}" for partition, about in sorted(notes.items()) for note in about]
    outcome.failures = [message for _, message in failed]
    outcome.facts = {"files": files, "unchanged": unchanged, "partitions": [vars(each) for each in sorted(changed)]}
    return outcome


def _subject(source: Source) -> str:
    return str(source.member.path.resolve())


def _naming(source: Source, message: str) -> str:
    is_named = any(str(member) in message for member in (source.member, source.partner) if member)
    return message if is_named else f"{source}: {message}"
