"""Prefect and MLflow each take seconds to make an empty database. A new workspace gets a copy from the cache."""

import shutil
import sqlite3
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
    if blank.exists() and not database.exists():
        with replacing(database) as temporary:
            shutil.copyfile(blank, temporary)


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
