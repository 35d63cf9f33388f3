"""A workspace from a notebook. These names are also attributes of ``tickloom``."""

import datetime
import os
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from tickloom.book.recording import Recording
from tickloom.errors import NotEnoughDataError, TickloomError, UsageError
from tickloom.lake.events import EventsInfo
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.studies import views
from tickloom.tables.stored import StoredPartition
from tickloom.tasks.relocation import follow_workspace
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.models.spoofing.live import LiveScorer
    from tickloom.research.day import Day, Duration
    from tickloom.research.definitions import Study
    from tickloom.studies.user.notebook import StudyResult


def connect(home: str | Path | None = None) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with the workspace's views.

    Args:
        home: The workspace. By default ``TICKLOOM_HOME``, else ``./tickloom-data``.
    """
    return views.connect(Workspace.open(home), described=True)


def open_recording(venue: str, symbol: str, date: str | datetime.date, home: str | Path | None = None) -> Recording:
    """Open one partition's events, to replay them or compute features from them.

    Args:
        venue: The venue's name, such as ``NASDAQ``.
        symbol: The instrument.
        date: The trading date, such as ``"2012-06-21"``.
        home: The workspace. By default ``TICKLOOM_HOME``, else ``./tickloom-data``.

    Raises:
        NotEnoughDataError: The lake has no such partition.
    """
    return _stored(Workspace.open(home), venue, symbol, date).recording()


def open_day(
    venue: str, symbol: str, date: str | datetime.date, home: str | Path | None = None, *, every: "Duration" = "10s"
) -> "Day":
    """Open one partition as a feature or a label gets it, to try them out. Its stale books are built first.

    Args:
        venue: The venue's name, such as ``NASDAQ``.
        symbol: The instrument.
        date: The trading date, such as ``"2012-06-21"``.
        home: The workspace. By default ``TICKLOOM_HOME``, else ``./tickloom-data``.
        every: The interval of its ticks.

    Raises:
        NotEnoughDataError: The lake has no such partition.
    """
    from tickloom.research.day import Day, interval
    from tickloom.studies.user.notebook import build_here
    from tickloom.tables.market import Books, Market

    workspace = Workspace.open(home)
    stored = _stored(workspace, venue, symbol, date)
    build_here(workspace, stored, [Market(), Books()])
    return Day(stored, interval(every))


def evaluate(study: "Study | str | Path", home: str | Path | None = None) -> "StudyResult":
    """Test a study walk-forward in this process, with the checks and the results of a night. Nothing is registered.

    Args:
        study: A ``Study``, the name of one, or the path of a file that has one.
        home: The workspace. By default ``TICKLOOM_HOME``, else ``./tickloom-data``.

    Returns:
        The ``predictions``, ``scores`` and ``folds`` as Polars frames, and the ``figures()``.

    Raises:
        LookAheadError: A feature sees the future, or the label reaches past its horizon.
        InputError: The study's code failed.
        NotEnoughDataError: No venue has enough data.
    """
    from tickloom.studies.finding import find_studies
    from tickloom.studies.user.notebook import evaluate_study
    from tickloom.studies.user.study import UserStudy

    workspace = Workspace.open(home)
    if not isinstance(study, str | Path):
        return evaluate_study(workspace, study)
    registry = find_studies(workspace, [str(study)])
    if registry.failures:
        raise TickloomError("\n".join(registry.failures))
    found = [selected.study for selected in registry.selected if isinstance(selected, UserStudy)]
    if len(found) != 1:
        raise UsageError(f"{study} stands for {len(found)} studies of yours; give one Study")
    return evaluate_study(workspace, found[0])


def live_spoofing(
    venue: str,
    home: str | Path | None = None,
    *,
    every: str = "10s",
    model_uri: str | None = None,
    visible_depth: int | None = None,
) -> "LiveScorer":
    """Load a venue's spoofing champion, ready to take events as they come.

    Args:
        venue: The venue whose model and tick sizes hold.
        home: The workspace. By default ``TICKLOOM_HOME``, else ``./tickloom-data``.
        every: The market time between scores.
        model_uri: A version such as ``models:/NAME/1``, in place of the champion.
        visible_depth: How many levels the feed shows, if not all.

    Raises:
        NotEnoughDataError: No model is registered for the venue.
    """
    workspace = Workspace.open(home)
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    from tickloom.models.spoofing.live import LiveScorer
    from tickloom.tasks.spoofing.live import checked_interval, registered_model, stored_flags

    interval = checked_interval(every)
    model, _ = registered_model(workspace, venue, model_uri)
    rules = workspace.settings.venue(venue)
    return LiveScorer(model, rules, interval, visible_depth, stored_flags(workspace, venue, rules, model))


def tracking_uri(home: str | Path | None = None) -> str:
    """Return the address of the workspace's MLflow store, for ``mlflow.set_tracking_uri``.

    Args:
        home: The workspace. By default ``TICKLOOM_HOME``, else ``./tickloom-data``.
    """
    workspace = Workspace.open(home)
    workspace.pass_mlflow_credentials()
    follow_workspace(workspace)
    return workspace.tracking_uri


def _stored(workspace: Workspace, venue: str, symbol: str, date: str | datetime.date) -> StoredPartition:
    lake = Lake(workspace.lake)
    partition = Partition(venue, symbol, datetime.date.fromisoformat(str(date)))
    path = lake.path("events", partition)
    if not path.exists():
        raise NotEnoughDataError(f"the lake has no events for {partition}")
    return StoredPartition(lake, partition, EventsInfo.read(path), workspace.settings)
