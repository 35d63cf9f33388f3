"""A workspace from a notebook. These names are also attributes of ``tickloom``."""

import datetime
from pathlib import Path

import duckdb

from tickloom.book.recording import Recording
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.sql import connection
from tickloom.workspace import Workspace


def connect(home: str | Path | None = None) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with the workspace's views."""
    return connection.connect(Workspace.open(home))


def open_recording(venue: str, symbol: str, date: str | datetime.date, home: str | Path | None = None) -> Recording:
    """Open one partition's events, to replay them or compute features from them."""
    workspace = Workspace.open(home)
    partition = Partition(venue, symbol, datetime.date.fromisoformat(str(date)))
    return Recording.from_lake(Lake(workspace.lake), partition, workspace.settings)


def tracking_uri(home: str | Path | None = None) -> str:
    """Return the address of the workspace's MLflow store, for ``mlflow.set_tracking_uri``."""
    return Workspace.open(home).tracking_uri
