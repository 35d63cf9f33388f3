"""A workspace driven through the command line."""

import contextlib
import hashlib
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import polars as pl

import tickloom
from tickloom.cli.main import main
from tickloom.sql.catalog import words_in
from tickloom.studies.views import connect
from tickloom.workspace import Workspace


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


class Home:
    def __init__(self, path, settings="", workers=1):
        self.path = Path(path)
        self._workers = workers
        self.configure(settings)

    def configure(self, settings):
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / "tickloom.toml").write_text(f"[run]\nworkers = {self._workers}\n{settings}")

    def sibling(self, path, settings=""):
        """A new workspace that starts from a copy of this one's MLflow store, which takes long to make."""
        home = Home(path, settings)
        (home.path / "mlflow").mkdir()
        shutil.copy(self.path / "mlflow" / "mlflow.db", home.path / "mlflow")
        with contextlib.closing(sqlite3.connect(home.path / "mlflow" / "mlflow.db")) as store, store:
            store.execute("DELETE FROM registered_model_aliases")  # their models' files are not copied
        return home

    def store(self):
        import mlflow

        return mlflow.MlflowClient(tickloom.tracking_uri(self.path), tickloom.tracking_uri(self.path))

    def model(self, uri):
        import mlflow

        mlflow.set_tracking_uri(tickloom.tracking_uri(self.path))
        mlflow.set_registry_uri(tickloom.tracking_uri(self.path))
        return mlflow.pyfunc.load_model(uri)

    def call(self, *arguments):
        """Run a command in this process."""
        out = io.StringIO()
        err = io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), mock.patch.dict(os.environ):
            try:
                code = main(["--home", str(self.path), *map(str, arguments)])
            except SystemExit as stop:
                code = stop.code
        return Result(code, out.getvalue(), err.getvalue())

    def spawn(self, *arguments, **options):
        """Run the installed command."""
        command = [Path(sys.executable).with_name("tickloom"), "--home", self.path, *arguments]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
        return Result(done.returncode, done.stdout, done.stderr)

    def ok(self, *arguments):
        result = self.call(*arguments, "--format", "json")
        assert result.code == 0, result.err
        return result.json

    def load(self, *arguments):
        """Ingest and build."""
        ingested = self.ok("ingest", *arguments)
        self.ok("build")
        return ingested

    def refused(self, *arguments):
        """Ingest what must be refused without touching the lake, and return the message."""
        before = self.lake_contents()
        result = self.call("ingest", *arguments)
        assert result.code == 1, result
        assert "Traceback" not in result.err
        assert "unexpected" not in result.err, result.err
        assert self.lake_contents() == before
        return result.err

    def frame(self, query):
        """Open only the views that the query names, which takes a fraction of the time."""
        words = words_in(query)
        with connect(Workspace.open(self.path), words, described=words is None) as connection:
            return pl.DataFrame(connection.sql(query).to_arrow_table())

    def rows(self, query):
        return self.frame(query).rows()

    def value(self, query):
        return self.frame(query).item()

    def quality(self):
        return dict(self.rows("SELECT check_name, sum(count)::BIGINT FROM quality WHERE count > 0 GROUP BY ALL"))

    def lake_contents(self):
        files = (path for path in (self.path / "lake").rglob("*") if path.is_file())
        return {path: (path.stat().st_mtime_ns, hashlib.sha256(path.read_bytes()).hexdigest()) for path in files}
