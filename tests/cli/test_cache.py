"""The cache that an installation's workspaces share."""

import json
import os
import sqlite3
import time

import pytest

from support.home import Home
from tickloom.cache import folder_in
from tickloom.code import version
from tickloom.lake.merge import merge
from tickloom.tasks import tracking
from tickloom.workspace import Workspace

QUOTES = "time,venue,symbol,bid,bid_size,ask,ask_size\n2024-03-04T15:00:00Z,X,A,1,1,2,1\n"


def compiled_files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nbc")}


def test_a_second_workspace_compiles_nothing(tmp_path, raw):
    (raw / "quotes.csv").write_text(QUOTES)
    variables = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "TICKLOOM_CACHE")}
    variables["XDG_CACHE_HOME"] = str(tmp_path / "caches")
    compiled = []
    for name in ("first", "second"):
        assert Home(tmp_path / name).spawn("ingest", raw, env=variables).code == 0
        compiled.append(compiled_files(tmp_path / "caches" / "tickloom"))
        assert not compiled_files(tmp_path / name)
    assert compiled[0]
    assert compiled[1] == compiled[0]


def test_the_setting_goes_before_the_variable(home, tmp_path, monkeypatch):
    monkeypatch.setenv("TICKLOOM_CACHE", str(tmp_path / "of-all"))
    assert Workspace.open(home.path).cache.parent == tmp_path / "of-all"
    home.configure('cache = "kept"')
    assert Workspace.open(home.path).cache.parent == home.path / "kept"


def test_a_chosen_folder_that_cannot_be_made_is_refused_by_name(home, tmp_path):
    (tmp_path / "file").touch()
    home.configure(f'cache = "{tmp_path}/file/cache"')
    result = home.call("status")
    assert result.code == 1
    assert f"{tmp_path}/file/cache: the cache cannot be kept here" in result.err


def test_a_user_without_a_cache_folder_has_one_in_the_workspace(home, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("TICKLOOM_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert Workspace.open(home.path).cache.parent == home.path / "cache"
    assert Workspace.open(tmp_path / "none").cache.is_dir()
    assert not (tmp_path / "none").exists()


def test_new_code_removes_its_last_folder_and_long_unused_ones_and_nothing_else(tmp_path, monkeypatch):
    last = folder_in(tmp_path)
    os.utime(last, (time.time() - 2 * 86_400,) * 2)
    others = {
        name: tmp_path / f"code-{digit * 16}-{digit * 16}" for name, digit in {"used": "1", "unused": "2"}.items()
    }
    others["the user's"] = tmp_path / "code-of-mine"
    for name, folder in others.items():
        folder.mkdir()
        if name != "used":
            os.utime(folder, (time.time() - 31 * 86_400,) * 2)
    monkeypatch.setattr("tickloom.cache.package_version", lambda: "f" * 32)
    new = folder_in(tmp_path)
    assert new != last
    assert set(tmp_path.iterdir()) == {new, others["used"], others["the user's"]}


@pytest.mark.parametrize("code", ["this", "other"])
def test_remembered_versions_serve_only_the_code_that_they_are_of(tmp_path, code):
    file = tmp_path / "versions.json"

    def found():
        version._version.cache_clear()
        with version.remembering_versions(file):
            return version.code_version(merge)

    right = found()
    ((package, known),) = json.loads(file.read_text()).items()
    file.write_text(json.dumps({package if code == "this" else "other": dict.fromkeys(known, "remembered")}))
    try:
        assert found() == ("remembered" if code == "this" else right)
    finally:
        version._version.cache_clear()


def test_a_new_workspace_gets_nothing_of_anothers_mlflow_store(tmp_path, monkeypatch):
    monkeypatch.setenv("TICKLOOM_CACHE", str(tmp_path / "cache"))
    for name in ("first", "second"):
        workspace = Workspace.open(Home(tmp_path / name).path)
        tracking.experiment_of(workspace, name)
        with sqlite3.connect(workspace.mlflow / "mlflow.db") as store:
            assert store.execute("SELECT name FROM experiments ORDER BY experiment_id").fetchall() == [
                ("Default",),
                (name,),
            ]
    assert list(tmp_path.glob("cache/*/mlflow-*.db"))
