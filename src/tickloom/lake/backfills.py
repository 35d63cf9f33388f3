"""The periods that the user has asked to have results for, however short their history."""

import datetime

from tickloom.lake.atomic import read_json, write_json
from tickloom.workspace import Workspace

Period = tuple[datetime.date, datetime.date]  # both ends count
_FILE = "backfills.json"


def backfilled(workspace: Workspace) -> list[Period]:
    parse = datetime.date.fromisoformat
    return [(parse(first), parse(last)) for first, last in read_json(workspace.state / _FILE) or ()]


def add_backfill(workspace: Workspace, period: Period) -> None:
    write_json(workspace.state / _FILE, sorted({*backfilled(workspace), period}))
