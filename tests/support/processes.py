"""Real processes on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import tickloom

BIN = Path(sys.executable).parent
# Two hours of a forecast with one quick model.
QUICK = """
[spoofing]
retrain_minutes = 60
trim_minutes = 135
history_days = 1
members = ["ridge"]
"""
SECRET = "hunter2-7f3a"
S3_KEYS = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
TABLES = (
    "events",
    "quotes",
    "trades",
    "orders",
    "books",
    "features_spoofing",
    "labels_spoofing",
    "predictions_spoofing",
)


class Processes:
    def __init__(self):
        self._started = []

    def start(self, *command, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        self._started.append(subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **options))
        return self._started[-1]

    def tickloom(self, home, *arguments, **options):
        return self.start(BIN / "tickloom", "--home", home.path, *arguments, **{"stderr": subprocess.PIPE} | options)

    def end(self, process):
        with suppress(psutil.Error):
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def end_all(self):
        for process in reversed(self._started):
            self.end(process)


@contextmanager
def running_postgres(processes, host, port, prefix=()):
    """Yield the address of a new server. ``prefix`` is a command that runs it in another network."""
    initdb = shutil.which("initdb") or next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    if not initdb:
        pytest.skip("PostgreSQL is not installed")
    programs = Path(initdb).resolve().parent
    as_user = ["runuser", "-u", "postgres", "--"] if os.geteuid() == 0 else []  # it refuses to run as root
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (password := Path(folder, "password")).write_text(SECRET)
        if as_user:
            for path in (folder, password):
                shutil.chown(path, "postgres")
        options = ["-D", f"{folder}/data", "-U", "tickloom", "-A", "scram-sha-256", "--pwfile", password, "--no-sync"]
        subprocess.run([*as_user, initdb, *options], cwd=folder, check=True, capture_output=True)
        with Path(folder, "data", "pg_hba.conf").open("a") as rules:
            rules.write("host all all samenet scram-sha-256\n")
        place = ["-h", host, "-p", str(port)]
        server = processes.start(
            *prefix, *as_user, programs / "postgres", *options[:2], *place, "-k", folder, "-F", cwd=folder
        )
        eventually(lambda: subprocess.call([*prefix, programs / "pg_isready", "-q", *place]) == 0)
        yield f"postgresql+psycopg://tickloom:{SECRET}@{host}:{port}/postgres"
        processes.end(server)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return found


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_alive(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def read_until(process, start):
    """Return the line of its standard error that starts so, or nothing if it ends first."""
    return next((line for line in process.stderr if line.startswith(start)), None)


def simulate_day(home, folder, date, events=12_000):
    home.ok(
        "simulate", "--out", folder, "--feed", "moex", "--symbols", 3, "--days", 1, "--events", events, "--start", date
    )
    return folder


def contents(home, tables=TABLES):
    """Digest each partition of each table. An interrupted training may have used up a version's number."""
    digest = "count(*), bit_xor(hash(*COLUMNS(* EXCLUDE (date))))"
    sources = {table: f"SELECT COLUMNS(lambda name: name != 'model_version') FROM {table}" for table in tables}
    with tickloom.connect(home.path) as connection:
        return {
            table: set(connection.sql(f"SELECT symbol, date, {digest} FROM ({query}) GROUP BY ALL").fetchall())
            for table, query in sources.items()
        }
