"""The one folder that holds the lake, the MLflow and Prefect stores, reports and settings."""

import os
import re
import shutil
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import cast
from urllib.parse import quote

from filelock import FileLock, Timeout

from tickloom.addresses import redact, without_credentials
from tickloom.cache import folder_in, temporary_folder, user_cache
from tickloom.errors import TickloomError, UsageError
from tickloom.settings import Settings, load_toml

_WRITTEN = ".written"
_NEW_SETTINGS_FILE = """\
# Tickloom's settings. Every key is optional; see docs/settings.md.
#
# [spoofing]
# retrain_minutes = 30
# window = "expanding"
#
# [retention]    # for a schedule; without it, every night's model, report and log is kept
# model_versions = 30
# reports = 30
# run_logs = 90
"""


@cache
def location(text: str) -> Path:
    """Return a path on a disk, or for ``s3://BUCKET/KEY`` a ``UPath``, which only acts like one."""
    if not re.match(r"\w+://", text):
        return Path(text)
    if not text.startswith("s3://") or "@" in text.split("/")[2]:
        raise UsageError(f"{redact(text)}: give a folder or s3://BUCKET/PREFIX, with its keys in the AWS_ variables")
    try:
        import s3fs  # noqa: F401
        from upath import UPath
    except ImportError:
        raise UsageError('S3 needs the extra cluster; in the checkout, run pip install ".[cluster]"') from None
    return cast(Path, UPath(text.rstrip("/"), use_listings_cache=False))


def _export(**values: str) -> None:
    os.environ.update({name: value for name, value in values.items() if value})


def _bypass_proxy_on_loopback() -> None:
    """A proxy cannot reach this machine's servers, and must not see their tokens."""
    proxies = urllib.request.getproxies()
    listed = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if not proxies or "*" in listed:
        return
    for scheme, proxy in proxies.items():  # on macOS, any such variable hides the system's own setting
        os.environ.setdefault(f"{scheme}_proxy", proxy)
    hosts = ",".join(dict.fromkeys([*listed, "127.0.0.1", "localhost", "::1"]))
    os.environ.update(no_proxy=hosts, NO_PROXY=hosts)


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
        """On S3 this is a ``UPath``, which the lake's few readers and writers of bytes know."""
        if re.match(r"s3://.*[*?\[]", self.settings.services.lake):  # listings would find nothing
            raise UsageError("services.lake: a prefix on S3 cannot have *, ? or [")
        return self._place(self.settings.services.lake, "lake")

    @property
    def inbox(self) -> Path:
        """Where the nights look for raw files. It too may be on S3."""
        return self._place(self.settings.services.inbox, "inbox")

    def _place(self, setting: str, usual: str) -> Path:
        if "://" in setting:
            return location(setting)
        return (self.home / Path(setting).expanduser()).resolve() if setting else self.home / usual

    @property
    def feeds(self) -> Path:
        """The user's own readers and mappings."""
        return self.home / "feeds"

    @property
    def studies(self) -> Path:
        """The user's own studies."""
        return self.home / "studies"

    @property
    def reports(self) -> Path:
        return self.home / "reports"

    @property
    def state(self) -> Path:
        return self.home / "state"

    @property
    def verdicts(self) -> Path:
        """The analysts' decisions with their evidence: all that cannot be rebuilt."""
        return self.home / "verdicts"

    @property
    def mlflow(self) -> Path:
        return self.home / "mlflow"

    @property
    def scratch(self) -> Path:
        return self.home / "tmp"

    @cached_property
    def cache(self) -> Path:
        """The folder of compiled code, which workspaces share. A user with no cache folder gets one in each."""
        if chosen := self.settings.run.cache or os.getenv("TICKLOOM_CACHE"):
            folder = (self.home if self.settings.run.cache else Path.cwd()) / Path(chosen).expanduser()
            try:
                return folder_in(folder)
            except OSError as error:
                raise TickloomError(f"{folder}: the cache cannot be kept here: {error.strerror}") from None
        try:
            return folder_in(user_cache())
        except (OSError, RuntimeError):  # the latter says that there is no home folder
            if self.home.exists():
                with suppress(OSError):
                    return folder_in(self.home / "cache")
        return temporary_folder()  # not even compiled code may make a workspace

    @property
    def own_paths(self) -> tuple[Path, ...]:
        """What is never raw data, for when a folder to ingest holds the workspace."""
        others = (self.home / name for name in ("prefect", "cache", "verdicts", "tickloom.toml", "views.sql", _WRITTEN))
        return (self.lake, self.feeds, self.studies, self.reports, self.state, self.mlflow, self.scratch, *others)

    @property
    def tracking_uri(self) -> str:
        """The address to give ``mlflow.set_tracking_uri``. Its password is in the environment instead."""
        bare, user, _ = without_credentials(self.settings.services.mlflow)
        if bare:
            return bare if bare.startswith("http") or not user else bare.replace("://", f"://{quote(user)}@", 1)
        escaped = str(self.mlflow / "mlflow.db").replace("%", "%25").replace("?", "%3F")
        return f"sqlite:///{escaped}"

    @property
    def mlflow_address(self) -> str:
        """The MLflow server's pages, or those that ``tickloom ui`` serves by default."""
        usual = self.tracking_uri if self.tracking_uri.startswith("http") else "http://127.0.0.1:5000"
        return without_credentials(self.settings.services.mlflow_pages or usual)[0].rstrip("/")

    @property
    def prefect_address(self) -> str:
        """The pages of the Prefect server that this process uses, or those that ``tickloom ui`` serves by default."""
        usual = os.getenv("PREFECT_API_URL", "http://127.0.0.1:4200").rstrip("/").removesuffix("/api")
        return without_credentials(self.settings.services.prefect_pages or usual)[0].rstrip("/")

    def confine_libraries(self) -> None:
        """Turn telemetry off and point the libraries' stores here. Call it before importing them."""
        os.environ.update(
            DO_NOT_TRACK="1",
            MLFLOW_DISABLE_TELEMETRY="true",
            PREFECT_SERVER_ANALYTICS_ENABLED="false",
            PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
            PREFECT_HOME=str(self.home / "prefect"),
            PREFECT_SERVER_EPHEMERAL_ENABLED="false",  # it would be open to all
        )
        _bypass_proxy_on_loopback()
        address, user, password = without_credentials(
            self.settings.services.prefect or os.getenv("PREFECT_API_URL", "")
        )
        _export(PREFECT_API_URL=address, PREFECT_API_AUTH_STRING=user and f"{user}:{password}")
        self.pass_mlflow_credentials()
        # MLflow would otherwise take minutes to give up on a server, and Tickloom retries by itself.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
        os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
        os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
        if sys.platform == "darwin":  # torch and LightGBM each bring an OpenMP there, and their threads crash together
            os.environ["OMP_NUM_THREADS"] = "1"
        os.environ.setdefault("NUMBA_CACHE_DIR", str(self.cache / "numba"))
        os.environ.setdefault("MPLCONFIGDIR", str(self.cache / "matplotlib"))

    def pass_mlflow_credentials(self) -> None:
        """Hand the user and the password over apart from the address, which the libraries log."""
        address, user, password = without_credentials(self.settings.services.mlflow)
        if address.startswith("http"):
            _export(MLFLOW_TRACKING_USERNAME=user, MLFLOW_TRACKING_PASSWORD=password)
        else:
            _export(PGPASSWORD=password)

    @contextmanager
    def writing(self, *, wait: bool = False) -> Iterator[None]:
        """Create the workspace and hold it against other writers. Readers are never blocked."""
        self.home.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.home / ".lock", is_singleton=True)
        try:
            lock.acquire(blocking=wait)
        except Timeout:
            raise TickloomError(f"{self.home}: another tickloom command is writing here") from None
        try:
            settings_file = self.home / "tickloom.toml"
            if not settings_file.exists():
                settings_file.write_text(_NEW_SETTINGS_FILE)
            if lock.lock_counter == 1:
                self._clear_what_a_killed_run_left()
            yield
        finally:
            if lock.lock_counter == 1:
                shutil.rmtree(self.scratch / "work", ignore_errors=True)
                with suppress(OSError):  # a full disk has its own error
                    (self.home / _WRITTEN).touch()
            lock.release()

    def last_written(self) -> int:
        """Return when a command last finished writing, so that a server knows when to read again."""
        try:
            return (self.home / _WRITTEN).stat().st_mtime_ns
        except FileNotFoundError:
            return 0

    def _clear_what_a_killed_run_left(self) -> None:
        work = self.scratch / "work"
        if work.exists():
            shutil.rmtree(work, ignore_errors=True)
            on_disk = [folder for folder in (self.lake, self.state, self.reports) if isinstance(folder, Path)]
            for path in [path for folder in on_disk for path in folder.rglob(".*.tmp")]:
                path.unlink(missing_ok=True)
        work.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def scratch_folder(self) -> Iterator[Path]:
        """Lend a temporary folder on the lake's disk, so that its files can be renamed into the lake."""
        parent = self.scratch / "work"
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
