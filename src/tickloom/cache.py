"""The folder for what is slow to make and depends on Tickloom's code alone, such as compiled functions."""

import atexit
import os
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import xxhash

from tickloom.code.modules import ROOT
from tickloom.code.version import package_version

# After so many days without use, a folder is removed. An earlier version may still be running.
_DAYS_OF_AN_EARLIER_VERSION = 1
_DAYS_OF_ANOTHER_INSTALLATION = 30
_PREFIX = "code-"


def user_cache() -> Path:
    """Return Tickloom's part of the folder in which the system keeps a user's caches."""
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.getenv("XDG_CACHE_HOME") or usual).expanduser() / "tickloom"


def folder_in(cache: Path) -> Path:
    """Make this code's own folder. Numba misses some edits, so no two versions share one."""
    installation = _PREFIX + xxhash.xxh3_64_hexdigest(os.fsencode(ROOT))
    folder = cache / f"{installation}-{package_version()[:16]}"
    if not folder.exists():
        cache.mkdir(0o700, parents=True, exist_ok=True)
        _remove_unused(cache, installation)
        folder.mkdir(0o700, exist_ok=True)
    os.utime(folder)
    return folder


def temporary_folder() -> Path:
    """Make a folder that goes when this process ends."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _remove_unused(cache: Path, installation: str) -> None:
    for folder in cache.glob(f"{_PREFIX}{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}"):
        days = _DAYS_OF_AN_EARLIER_VERSION if folder.name.startswith(installation) else _DAYS_OF_ANOTHER_INSTALLATION
        with suppress(OSError):  # another command may be at it too
            if time.time() - folder.stat().st_mtime > days * 86_400:
                shutil.rmtree(folder)
