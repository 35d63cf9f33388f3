"""A workspace from a notebook. These names are also attributes of ``tickloom``."""

import datetime
import os
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from tickloom.book.recording import Recording
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.sql import connection
from tickloom.tasks.relocation import follow_workspace
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.models.spoofing.live import LiveScorer


def connect(home: str | Path | None = None) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with the workspace's views."""
    return connection.connect(Workspace.open(home), described=True)


def open_recording(venue: str, symbol: str, date: str | datetime.date, home: str | Path | None = None) -> Recording:
    """Open one partition's events, to replay them or compute features from them."""
    workspace = Workspace.open(home)
    partition = Partition(venue, symbol, datetime.date.fromisoformat(str(date)))
    return Recording.from_lake(Lake(workspace.lake), partition, workspace.settings)


def live_spoofing(
    venue: str,
    home: str | Path | None = None,
    *,
    every: str = "10s",
    model_uri: str | None = None,
    visible_depth: int | None = None,
) -> "LiveScorer":
    """Load a venue's spoofing champion, ready to take events as they come."""
    workspace = Workspace.open(home)
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    from tickloom.models.spoofing.live import LiveScorer
    from tickloom.tasks.spoofing.live import checked_interval, registered_model

    interval, (model, _) = checked_interval(every), registered_model(workspace, venue, model_uri)
    return LiveScorer(model, workspace.settings.venue(venue), interval, visible_depth)


def tracking_uri(home: str | Path | None = None) -> str:
    """Return the address of the workspace's MLflow store, for ``mlflow.set_tracking_uri``."""
    workspace = Workspace.open(home)
    workspace.pass_mlflow_credentials()
    follow_workspace(workspace)
    return workspace.tracking_uri
