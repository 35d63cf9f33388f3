"""Which of the inbox's files have arrived whole."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tickloom.lake.atomic import is_local
from tickloom.lake.s3 import objects_under
from tickloom.venues import to_ns
from tickloom.workspace import Workspace

_PARTIAL_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".crdownload")
_HALF_OF_A_PAIR = re.compile("message|orderbook")


def listing(workspace: Workspace) -> dict[Path, tuple[int, int]]:
    """Return each file's size and time of change."""
    if not is_local(workspace.inbox):
        return {
            workspace.inbox / name: (details["size"], to_ns(details["LastModified"]))
            for name, details in objects_under(workspace.inbox).items()
            if "/." not in f"/{name}"
        }
    found = {}
    for folder, subfolders, names in os.walk(workspace.inbox):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        for path in (Path(folder, name) for name in names if not name.startswith(".")):
            with suppress(OSError):
                state = path.stat()
                found[path] = state.st_size, state.st_ctime_ns
    return found


def _open_for_writing(inbox: Path) -> set[Path]:
    """This sees the processes of this machine that the user may look at."""
    if not is_local(inbox):  # an object appears on S3 only once it is whole
        return set()
    processes = psutil.process_iter(["open_files"])
    files = (file for process in processes for file in process.info["open_files"] or ())
    # Only Linux tells how a file was opened, so elsewhere a reader holds it up too.
    return {Path(file.path) for file in files if getattr(file, "mode", "w") != "r"}


def arrivals(workspace: Workspace) -> tuple[list[Path], list[Path]]:
    """Return the files that are whole, and those still being written. New ones are watched until they have settled."""
    first = listing(workspace)
    if not first:
        return [], []
    settle = workspace.settings.run.settle_seconds
    youngest = max(changed for _, changed in first.values())
    time.sleep(min(settle, max(0, youngest / 1e9 + settle - time.time())))
    second = listing(workspace)
    written = _open_for_writing(workspace.inbox)
    growing = [path for path in second if second[path] != first.get(path) or path.resolve() in written]
    partial = [path for path in second if path.suffix in _PARTIAL_SUFFIXES]
    # Half of a LOBSTER pair waits for the other.
    waiting = {_pair_name(path) for path in (*growing, *partial)}
    late = {path for path in second if _pair_name(path) in waiting}
    return sorted(second.keys() - late), sorted(late)


def _pair_name(path: Path) -> Path:
    return path.with_name(_HALF_OF_A_PAIR.sub("", path.stem if path.suffix in _PARTIAL_SUFFIXES else path.name) or "_")
