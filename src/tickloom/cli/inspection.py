"""``tickloom inspect``."""

import dataclasses
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence

from tickloom.cli.common import read_options
from tickloom.cli.output import print_json
from tickloom.outcome import counted
from tickloom.sql.export import aligned
from tickloom.tasks import inspection as inspecting
from tickloom.tasks.inspection import Inspection
from tickloom.workspace import Workspace, location

_MOST_ROWS = 40
_MOST_PARTITIONS = 8


def inspect(workspace: Workspace, call: Namespace) -> int:
    options = read_options(workspace, call)
    paths = list(map(location, call.paths))
    if call.draft:
        print(inspecting.draft_for(workspace, paths, options), end="")
        return 0
    inspections, others = inspecting.inspect(workspace, paths, options, whole=call.all)
    is_readable = not any(found.refusal for found in inspections)
    if call.format == "json":
        files = [dataclasses.asdict(found) for found in inspections]
        print_json({"ok": is_readable, "files": files, "files_not_inspected": others})
    else:
        print("\n\n".join("\n".join(_lines(found)) for found in inspections))
        if others:
            print(f"\n{counted(others, 'more file')} not inspected; --all reads them too")
    return 0 if is_readable else 1


def _lines(found: Inspection) -> Iterator[str]:
    yield f"File     {found.file}"
    yield f"Format   {found.format or 'unknown'}"
    if found.clock:
        yield f"Clock    {found.clock}"
    if found.partitions:
        events = counted(sum(partition.events for partition in found.partitions), "event")
        extent = "" if found.is_read_whole else ", from its start only; --all reads it to the end"
        yield f"Read     {events} in {counted(len(found.partitions), 'partition')}{extent}"
    for name, columns in found.columns.items():
        rows = [{"column": label, "role": role or "unused"} for label, role in columns]
        yield from _table(f"Columns of {name}" if len(found.columns) > 1 else "Columns", rows, _MOST_ROWS)
    partitions = [vars(one) | {"calendar": one.calendar or "none"} for one in found.partitions]
    yield from _table("Partitions", partitions, _MOST_PARTITIONS)
    yield from _table("First events, in UTC. A trade's side is the resting one", found.first_events, _MOST_ROWS)
    yield ""
    yield from (f"note: {note}" for note in found.notes)
    yield from (f"warning: {doubt}" for doubt in found.doubts)
    if found.refusal:
        yield f"It would be refused: {found.refusal}"
    elif not found.doubts:
        yield "No doubts."
    if found.draft:
        yield "\nA mapping to edit, which --draft prints alone:\n"
        yield found.draft.rstrip()


def _table(title: str, rows: Sequence[Mapping[str, object]], most: int) -> Iterator[str]:
    if not rows:
        return
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    cells = [["" if row[name] is None else row[name] for name in names] for row in rows[:most]]
    yield f"\n{title}"
    yield from (textwrap.indent(line, "  ") for line in aligned(names, cells))
    if len(rows) > most:
        yield f"  and {len(rows) - most:,} more"
