"""``tickloom status`` and ``tickloom studies``."""

import dataclasses
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Mapping, Sequence

from tickloom.cli.output import print_json
from tickloom.errors import UsageError
from tickloom.lake.failures import open_failures
from tickloom.lake.nights import NightRecord
from tickloom.sql.export import aligned
from tickloom.studies.finding import find_studies
from tickloom.tables.stored import stored_partitions
from tickloom.tasks import status as inspecting
from tickloom.tasks.monitoring import feed_troubles, missed_nights, standing_faults
from tickloom.workspace import Workspace


def status(workspace: Workspace, call: Namespace) -> int:
    if call.check:
        return _check(workspace, call)
    found = inspecting.status(workspace, find_studies(workspace))
    if call.format == "json":
        print_json(dataclasses.asdict(found))
        return 0
    counts = Counter(partition.state for partition in found.partitions)
    states = ", ".join(f"{count:,} {state}" for state, count in sorted(counts.items()))
    print(f"Workspace   {found.home}\nMLflow      {found.tracking_uri}\nPartitions  {states or 'none'}")
    partitions = []
    set_aside = []
    for partition in found.partitions:
        quality = ", ".join(f"{check} {count:,}" for check, count in partition.quality.items())
        partitions.append(vars(partition) | {"quality": quality, "depth": partition.depth or "all"})
        set_aside += [f"{partition.venue}:{partition.symbol} {partition.date}: {note}" for note in partition.set_aside]
    _print_table(partitions, "venue symbol date data feed depth events state quality")
    models = [vars(model) | {"champion": model.champion or "none"} for model in found.models]
    _print_table(models, "study venue data labels model_uri state champion trained_until")
    failed = [f"failed in {failure['stage']}: {failure['message']}" for failure in found.failures]
    for lines in filter(None, (set_aside, [f"warning: {warning}" for warning in found.warnings], failed)):
        print("", *lines, sep="\n")
    return 0


def _check(workspace: Workspace, call: Namespace) -> int:
    """Watch from outside, since a schedule that has died cannot say so."""
    from tickloom.tasks.webhook import call_webhook

    if not workspace.home.exists():
        raise UsageError(f"{workspace.home}: there is no workspace here; give --home")
    findings = missed_nights(workspace)
    night = NightRecord.load(workspace)
    if not (night and (night.is_for_inbox or night.state == "running")):  # or a day's files may be half there
        findings += feed_troubles(workspace, stored_partitions(workspace))
    failures = [f"failed in {failure['stage']}: {failure['message']}" for failure in open_failures(workspace)]
    failures += filter(None, [call_webhook(workspace, None, [], findings)])
    warnings = [*standing_faults(workspace), *(finding.message for finding in findings)]
    if call.format == "json":
        print_json({"ok": not (failures or warnings), "warnings": warnings, "failures": failures})
    else:
        for line in (*(f"warning: {warning}" for warning in warnings), *failures):
            print(line)
    return 1 if failures or warnings else 0


def studies(workspace: Workspace, call: Namespace) -> int:
    registry = find_studies(workspace)
    rows = [
        {"study": study.name, "nightly": study in registry.selected, "about": study.summary, "source": study.source}
        for study in registry.studies.values()
    ]
    if call.format == "json":
        print_json({"studies": rows, "notes": registry.notes, "failures": registry.failures})
    else:
        print(*aligned(list(rows[0]), [[_yes_or_no(value) for value in row.values()] for row in rows]), sep="\n")
    for note in registry.notes:
        print(f"note: {note}", file=sys.stderr)
    for failure in registry.failures:
        print(f"error: {failure}", file=sys.stderr)
    return 1 if registry.failures else 0


def _yes_or_no(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value


def _print_table(rows: Sequence[Mapping[str, object]], columns: str) -> None:
    if rows:
        print("", *aligned(columns.split(), [[row[name] for name in columns.split()] for row in rows]), sep="\n")
