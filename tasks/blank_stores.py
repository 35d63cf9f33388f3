"""Prefect and MLflow each take seconds to make an empty database. A new workspace gets a copy from the cache."""

import shutil
import sqlite3
import uuid
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path

from tickloom.errors import TickloomError
from tickloom.lake.atomic import replacing
from tickloom.workspace import Workspace


def blank_of(workspace: Workspace, library: str) -> Path:
    """Name the empty database of a library's installed version."""
    return workspace.cache / f"{library}-{metadata.version(library)}.db"


def copy_blank(blank: Path, database: Path) -> None:
    """Start a database that is not there yet, if the cache has a blank."""
    if not blank.exists() or any(database.parent.glob(f"{database.name}*")):  # a journal belongs to another database
        return
    temporary = database.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with suppress(OSError):  # the library then makes it
            database.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(blank, temporary)
            database.hardlink_to(temporary)  # unlike a rename, it replaces none that a server has just made
    finally:
        temporary.unlink(missing_ok=True)


def keep_blank(database: Path, blank: Path, own_rows: str) -> None:
    """Keep a database that has just been made. The statement ``own_rows`` removes what no copy may share."""
    with (
        suppress(TickloomError, OSError, sqlite3.Error),  # losing it costs only time
        replacing(blank) as temporary,
        closing(sqlite3.connect(database)) as source,
        closing(sqlite3.connect(temporary)) as copy,
    ):
        source.backup(copy)
        copy.executescript(f"PRAGMA journal_mode = DELETE; {own_rows}; VACUUM")
