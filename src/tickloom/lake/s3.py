"""Paths on S3, where each look costs a request. This module imports nothing heavy."""

import fnmatch
import glob
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from tickloom.lake.atomic import is_local

Details = dict[str, Any]  # what S3 tells of an object: its name, size, ETag and LastModified


def objects_under(folder: Path) -> dict[str, Details]:
    """List all that lies under a folder on S3, by its path from there. That takes one request for 1,000 objects."""
    remote = cast(Any, folder)
    start = f"{remote.path.rstrip('/')}/"
    found = remote.fs.find(remote.path, detail=True)
    return {name.removeprefix(start): details for name, details in found.items() if _is_file_under(name, start)}


def _is_file_under(name: str, start: str) -> bool:
    return name.startswith(start) and not name.endswith("/")  # some tools mark a folder with an empty object


def matches(name: str, pattern: str) -> bool:
    """Match as a glob does, whose stars cross no slash."""
    return name.count("/") == pattern.count("/") and fnmatch.fnmatchcase(name, pattern)


def names_like(folder: Path, pattern: str) -> Iterator[str]:
    """Glob for paths from a folder, but without the request for each folder within that S3 would take."""
    if is_local(folder):
        return glob.iglob(pattern, root_dir=folder)  # noqa: PTH207
    return (name for name in objects_under(folder) if matches(name, pattern))


def open_bytes(path: Path, request_bytes: int) -> BinaryIO:
    """Open a file on a disk, or one on S3 that is then fetched in parts of this size."""
    if is_local(path):
        return path.open("rb")
    return io.BufferedReader(cast(Any, path).open("rb", block_size=request_bytes))


def version_of(path: Path) -> tuple[int, *tuple[object, ...]]:
    """Return what changes whenever a file does, its size first."""
    if is_local(path):
        state = path.stat()
        return state.st_size, state.st_mtime_ns, state.st_ctime_ns
    details = cast(Any, path).fs.info(str(path))
    return details["size"], details["ETag"]
