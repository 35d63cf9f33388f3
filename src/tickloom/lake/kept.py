"""Small tables that a night reads many times over, kept in memory until their files are replaced."""

from functools import lru_cache
from pathlib import Path

import polars as pl

from tickloom.lake.files import read_few_rows, read_frame
from tickloom.lake.s3 import version_of

_MOST_BYTES = 2**15  # of a file that is kept
_MOST_FILES = 8192


def read_small(path: Path) -> pl.DataFrame:
    """Do as ``read_frame``. Opening a file takes far longer than reading a few rows."""
    version = version_of(path)
    return _kept(path, version).clone() if version[0] <= _MOST_BYTES else read_frame(path)


@lru_cache(_MOST_FILES)
def _kept(path: Path, version: object) -> pl.DataFrame:
    return read_few_rows(path)
