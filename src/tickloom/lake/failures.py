"""What failed and has not succeeded since."""

import datetime
from collections.abc import Iterable
from typing import NotRequired, TypedDict

from tickloom.lake.atomic import read_json, write_json
from tickloom.workspace import Workspace, location

_FILE = "failures.json"


class OpenFailure(TypedDict):
    stage: str
    subject: str
    message: str
    at: NotRequired[str]


def open_failures(workspace: Workspace) -> list[OpenFailure]:
    """List the failures, leaving out those of raw files that are gone."""
    failures: list[OpenFailure] = read_json(workspace.state / _FILE) or []
    return [entry for entry in failures if entry["stage"] != "ingest" or location(entry["subject"]).exists()]


def record_attempts(
    workspace: Workspace, stage: str, attempted: Iterable[str] | None, failed: Iterable[tuple[str, str]]
) -> None:
    """Forget the old failures of the subjects attempted, or with None of all. Keep the new (subject, message) pairs."""
    before = open_failures(workspace)
    retried = {entry["subject"] for entry in before} if attempted is None else set(attempted)
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    after = [entry for entry in before if entry["stage"] != stage or entry["subject"] not in retried]
    after += [OpenFailure(stage=stage, subject=subject, message=message, at=now) for subject, message in failed]
    if after != before:
        write_json(workspace.state / _FILE, after)
