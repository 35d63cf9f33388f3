"""The one folder that holds the lake, the MLflow and Prefect stores, reports and settings."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from tickloom.errors import TickloomError
from tickloom.settings import Settings, load_toml

_NEW_SETTINGS_FILE = """\
# Tickloom's settings. Every key is optional; docs/settings.md lists them all.
#
# [spoofing]
# retrain_minutes = 30
# window = "expanding"
"""


@dataclass(frozen=True)
class Workspace:
    """A workspace's paths and settings. It is small enough to send to a worker."""

    home: Path
    settings: Settings

    @classmethod
    def open(cls, home: str | Path | None = None) -> "Workspace":
        """Open ``home``, else ``TICKLOOM_HOME``, else ``./tickloom-data``. Nothing is written."""
        folder = Path(home or os.environ.get("TICKLOOM_HOME") or "tickloom-data").expanduser().resolve()
        if folder.exists() and not folder.is_dir():
            raise TickloomError(f"{folder}: the workspace must be a folder, and this is a file")
        settings_file = folder / "tickloom.toml"
        return cls(folder, load_toml(Settings, settings_file) if settings_file.exists() else Settings())

    @property
    def lake(self) -> Path:
        return self.home / "lake"

    @property
    def inbox(self) -> Path:
        return self.home / "inbox"

    @property
    def feeds(self) -> Path:
        """The user's own readers and mappings."""
        return self.home / "feeds"

    @property
    def reports(self) -> Path:
        return self.home / "reports"

    @property
    def state(self) -> Path:
        return self.home / "state"

    @property
    def mlflow(self) -> Path:
        return self.home / "mlflow"

    @property
    def scratch(self) -> Path:
        return self.home / "tmp"

    @property
    def own_paths(self) -> tuple[Path, ...]:
        """What is never raw data, for when a folder to ingest holds the workspace."""
        others = (self.home / name for name in ("prefect", "cache", "tickloom.toml"))
        return (self.lake, self.feeds, self.reports, self.state, self.mlflow, self.scratch, *others)

    @property
    def tracking_uri(self) -> str:
        """The address to give ``mlflow.set_tracking_uri``."""
        escaped = str(self.mlflow / "mlflow.db").replace("%", "%25").replace("?", "%3F")
        return f"sqlite:///{escaped}"

    def confine_libraries(self) -> None:
        """Turn telemetry off and point the libraries' stores here. Call it before importing them."""
        os.environ.update(
            DO_NOT_TRACK="1",
            MLFLOW_DISABLE_TELEMETRY="true",
            PREFECT_SERVER_ANALYTICS_ENABLED="false",
            PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
            PREFECT_HOME=str(self.home / "prefect"),
            PREFECT_SERVER_EPHEMERAL_ENABLED="true",
        )
        os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")
        os.environ.setdefault("NUMBA_CACHE_DIR", str(self.home / "cache" / "numba"))
        os.environ.setdefault("MPLCONFIGDIR", str(self.home / "cache" / "matplotlib"))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Create the workspace and hold it against other writers. Readers are never blocked."""
        self.home.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.home / ".lock", is_singleton=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise TickloomError(f"{self.home}: another tickloom command is writing here") from None
        try:
            settings_file = self.home / "tickloom.toml"
            if not settings_file.exists():
                settings_file.write_text(_NEW_SETTINGS_FILE)
            if lock.lock_counter == 1:
                shutil.rmtree(self.scratch / "work", ignore_errors=True)  # what a killed run left
            yield
        finally:
            lock.release()

    @contextmanager
    def scratch_folder(self) -> Iterator[Path]:
        """Lend a temporary folder on the lake's disk, so that its files can be renamed into the lake."""
        parent = self.scratch / "work"
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
