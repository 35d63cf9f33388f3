"""Files that appear whole or not at all. This module imports nothing heavy."""

import errno
import fcntl
import json
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from tickloom.errors import TickloomError


def is_local(path: object) -> bool:
    """A path on S3 only acts like a ``Path``."""
    return isinstance(path, Path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Lend a temporary name on a disk that becomes ``path`` if the block succeeds."""
    folder = path.parent if is_local(path) else Path(tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    temporary = folder / f".{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
        move(temporary, path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise TickloomError(f"{path} could not be written: {os.strerror(error.errno)}") from None
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def durably(path: Path, root: Path) -> Iterator[Path]:
    """Do as ``replacing``, and return only when the file and its folders up to ``root`` would outlast a power cut."""
    with replacing(path) as temporary:
        yield temporary
        _sync(temporary)
    for folder in path.parents:
        if folder.is_relative_to(root):
            _sync(folder)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        else:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move(source: Path, target: Path) -> None:
    """Let a file appear whole under another name, which may be on another disk or on S3."""
    if not is_local(target):
        store = cast(Any, target).fs
        copy = store.put_file if is_local(source) else store.cp_file
        copy(str(source), str(target))
        source.unlink()
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with replacing(target) as temporary:
            shutil.copyfile(source, temporary)
        source.unlink()


def duplicate(source: Path, target: Path) -> None:
    """Give a file of the lake a second name; on a disk that takes no room."""
    if not is_local(target):
        cast(Any, target).fs.cp_file(str(source), str(target))
        return
    with replacing(target) as temporary:
        try:
            os.link(source, temporary)
        except OSError:
            shutil.copyfile(source, temporary)


def remove_folder(folder: Path) -> None:
    """Remove a folder with all that it holds, if it is there."""
    with suppress(FileNotFoundError):
        if is_local(folder):
            shutil.rmtree(folder)
        else:
            cast(Any, folder).fs.rm(cast(Any, folder).fs.find(str(folder)))


def write_json(path: Path, value: object, indent: int | None = 1) -> None:
    """Write a JSON file whole or not at all. Values that JSON lacks are written as their ``str``."""
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(value, indent=indent, default=str))


def read_json(path: Path) -> Any:
    """Read a JSON file, or return None if there is none."""
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise TickloomError(f"{path}: damaged ({error}); delete it and run again") from None
