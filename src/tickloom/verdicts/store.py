"""Each verdict is a JSON file that is never changed, so writers need no lock. This module imports nothing heavy."""

import dataclasses
import datetime
import fnmatch
import json
import os
from pathlib import Path
from typing import Any

from tickloom.errors import InputError
from tickloom.lake.atomic import durably
from tickloom.venues import iso_time, parse_time
from tickloom.verdicts.record import DECISIONS, JudgedOrder, RaisedAlert, Verdict, in_order
from tickloom.workspace import Workspace

FORMAT_VERSION = 1
FILE_PATTERN = "[!.]*.json"


def decisions_folder(workspace: Workspace) -> Path:
    return workspace.verdicts / "decisions"


def append(workspace: Workspace, verdict: Verdict) -> None:
    """Return only when the verdict is on the disk."""
    alert = _spelled(dataclasses.asdict(verdict.alert))
    orders = [_spelled(order._asdict()) for order in verdict.orders]
    values = {"format": FORMAT_VERSION} | _spelled(vars(verdict)) | {"alert": alert, "orders": orders}
    with durably(decisions_folder(workspace) / f"{verdict.verdict_id}.json", workspace.home) as temporary:
        temporary.write_text(json.dumps(values, indent=1, default=str, ensure_ascii=False), encoding="utf-8")


def verdict_files(workspace: Workspace) -> list[str]:
    """Name the files in ``decisions_folder``."""
    try:
        names = os.listdir(decisions_folder(workspace))  # noqa: PTH208  (a page asks for thousands each time)
    except FileNotFoundError:
        return []
    return fnmatch.filter(names, FILE_PATTERN)


def read_verdict(path: Path) -> Verdict:
    try:
        values = json.loads(path.read_text(encoding="utf-8"))
        if values.pop("format") > FORMAT_VERSION:
            raise InputError(str(path), None, "a newer Tickloom wrote this verdict; upgrade Tickloom")
        if values["verdict"] not in DECISIONS:
            raise ValueError(f"{values['verdict']!r} is no verdict")
        values["alert"]["date"] = datetime.date.fromisoformat(values["alert"]["date"])
        values["alert"] = RaisedAlert(**_parsed(values["alert"]))
        values["orders"] = [JudgedOrder(**_parsed(order)) for order in values["orders"]]
        return Verdict(**_parsed(values))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"this verdict is damaged ({type(error).__name__}: {error}); restore it from a backup"
        raise InputError(str(path), None, cause) from None


def load_verdicts(workspace: Workspace) -> list[Verdict]:
    """Read every verdict, oldest first."""
    return in_order(read_verdict(decisions_folder(workspace) / name) for name in verdict_files(workspace))


def _spelled(values: dict[str, Any]) -> dict[str, Any]:
    return {name: iso_time(value) if _is_time(name) else value for name, value in values.items()}


def _parsed(values: dict[str, Any]) -> dict[str, Any]:
    return {name: parse_time(value) if _is_time(name) else value for name, value in values.items()}


def _is_time(name: str) -> bool:
    return name == "ts" or name.endswith("_ts")
