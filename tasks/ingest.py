"""The ingest stage: read raw files in parallel, then move each that was read whole into the lake."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from tickloom.faults import Failure, attempt, log_trace
from tickloom.feeds.flag_list import FEED_NAME as FLAG_FEED
from tickloom.feeds.known_members import MEMBERS_FILE, KnownMembers
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.other_products import FEED_NAME as PASSED_OVER
from tickloom.feeds.published import FEED_NAME as PUBLISHED_FEED
from tickloom.feeds.registry import candidates
from tickloom.feeds.sources import Source, find_sources
from tickloom.feeds.versions import reader_version
from tickloom.lake.failures import record_attempts
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.ledger import forget_fresh
from tickloom.lake.partition import Partition
from tickloom.lake.sources import Committed, Staged, commit, forget_source, is_current
from tickloom.outcome import Outcome, counted
from tickloom.tasks.inbox import arrivals
from tickloom.tasks.reading import reading
from tickloom.tasks.runner import Runner
from tickloom.workspace import Workspace, location


def ingest(runner: Runner, paths: Sequence[Path], options: ReadOptions, skip: Sequence[Path] = ()) -> Outcome:
    """Ingest files, folders and archives. Files that the lake already holds are not read again."""
    workspace = runner.workspace
    options = with_extensions(workspace, options)
    lake = Lake(workspace.lake)
    outcome = Outcome("ingest")
    members = KnownMembers(workspace.state / MEMBERS_FILE)
    sources, unlisted = find_sources(paths, options, (*workspace.own_paths, *skip), members)
    members.save()
    failed = [(str(location(error.file).resolve()), str(error)) for error in unlisted]
    stamps = [(source, partial(_stamp, source.stamp(workspace.settings))) for source in sources]
    new = [source for source, stamp_for in stamps if not is_current(lake, source.id, stamp_for)]
    read: list[Staged] = []
    changed: set[Partition] = set()
    notes: dict[Partition, list[str]] = {}
    warnings: dict[Partition, str] = {}
    with reading(runner, new) as results:
        for source, staged in zip(new, results, strict=True):
            if isinstance(staged, Failure):
                failed.append((_subject(source), _naming(source, staged.message)))
                continue
            forget_fresh(workspace)
            committed = attempt(_commit, lake, source, staged)
            if isinstance(committed, Failure):
                failed.append((_subject(source), _naming(source, committed.message)))
                log_trace(committed)
                continue
            read.append(staged)
            changed.update(committed.changed)
            outcome.notes += staged.notes + committed.list_notes
            outcome.warnings += staged.warnings
            notes |= committed.notes
            warnings |= committed.warnings
    record_attempts(workspace, "ingest", [*map(_subject, sources), *(subject for subject, _ in failed)], failed)
    unchanged = len(sources) - len(new)
    outcome.summary = [_summary(read, len(changed), unchanged, len(failed))]
    outcome.notes += [f"{partition}: {note}" for partition, about in sorted(notes.items()) for note in about]
    outcome.warnings += [f"{partition}: {warning}" for partition, warning in sorted(warnings.items())]
    outcome.failures = [message for _, message in failed]
    outcome.facts = {
        "files": [{"file": staged.label, "feed": staged.feed, "rows": staged.rows} for staged in read],
        "unchanged": unchanged,
        "partitions": [vars(partition) for partition in sorted(changed)],
    }
    return outcome


def _commit(lake: Lake, source: Source, staged: Staged) -> Committed:
    """A file that is now read with others takes back what it gave alone."""
    for sibling in source.siblings:
        forget_source(lake, Source(sibling, source.options).id)
    return commit(lake, dataclasses.replace(staged, stamp=_stamp(staged.stamp, staged.feed)))


def _stamp(of_source: str, feed: str) -> str:
    return fingerprint(of_source, reader_version(feed))


def _summary(read: list[Staged], changed: int, unchanged: int, refused: int) -> str:
    lists = [staged for staged in read if staged.feed == FLAG_FEED]
    rates = sum(staged.rows for staged in read if staged.feed == PUBLISHED_FEED)
    contents = [counted(sum(staged.rows for staged in read if staged.feed != FLAG_FEED) - rates, "event")]
    if lists:
        contents.append(counted(len(lists), "flag list"))
    if rates:
        contents.append(counted(rates, "published rate"))
    passed_over = sum(staged.feed == PASSED_OVER for staged in read)
    parts = [
        f"{counted(len(read) - passed_over, 'file')} read ({', '.join(contents)})",
        f"{counted(changed, 'partition')} changed",
    ]
    if passed_over:
        parts.append(f"{passed_over:,} passed over")
    if unchanged:
        parts.append(f"{unchanged:,} already in the lake")
    if refused:
        parts.append(f"{refused:,} refused")
    return ", ".join(parts)


def ingest_inbox(runner: Runner, options: ReadOptions) -> Outcome:
    whole, growing = arrivals(runner.workspace)
    outcome = ingest(runner, [runner.workspace.inbox] if whole else [], options, [path.resolve() for path in growing])
    outcome.notes += [f"{path} is still being written, and is left for a later run" for path in growing]
    return outcome


def with_extensions(workspace: Workspace, options: ReadOptions) -> ReadOptions:
    """Add the workspace's own readers and mappings, and check that they and the options are sound."""
    files = sorted(path for path in workspace.feeds.glob("[!._]*") if path.suffix in (".py", ".toml"))
    options = dataclasses.replace(options, extensions=tuple(dict.fromkeys((*options.extensions, *files))))
    candidates(options)
    return options


def _subject(source: Source) -> str:
    return str(source.member.path.resolve())


def _naming(source: Source, message: str) -> str:
    is_named = any(str(member) in message for member in source.members)
    return message if is_named else f"{source}: {message}"
