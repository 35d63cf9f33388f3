import errno
import os
import tarfile
import threading
import time
from functools import partial
from types import SimpleNamespace
from unittest import mock

import pytest

import tickloom
from support.files import lobster_pair
from tickloom.addresses import redact
from tickloom.errors import InputError
from tickloom.faults import Failure, explain
from tickloom.tasks.inbox import arrivals
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


@pytest.mark.parametrize(
    ("error", "calls", "recovers"),
    [
        (ConnectionResetError(), 2, True),
        (OSError(errno.ESTALE, "stale handle"), 2, True),
        (InputError("a.csv", 3, "bad"), 1, False),
        (OSError(errno.ENOSPC, "full"), 1, False),
        (ZeroDivisionError(), 1, False),
    ],
)
def test_only_a_fault_that_may_pass_is_tried_again(home, error, calls, recovers):
    home.configure("retry_seconds = 0")
    made = []

    def job(name):
        made.append(name)
        if made == ["flaky"]:
            raise error

    results = Workers(Workspace.open(home.path)).map(None, [partial(job, "flaky"), partial(job, "sound")])
    assert made.count("flaky") == calls
    assert made.count("sound") == 1
    recovered = not isinstance(results[0], Failure)
    assert recovered == recovers, results[0]


def test_files_that_are_still_arriving_are_left(home):
    home.configure("settle_seconds = 1")
    (inbox := home.path / "inbox").mkdir()
    for name in ("whole.csv", "copy.csv.part", "A_message_1.csv", "A_orderbook_1.csv", "grows.csv", ".hidden"):
        (inbox / name).write_text("x")
    done = threading.Event()

    def append():
        while not done.is_set():
            with (inbox / "grows.csv").open("a") as file:
                file.write("x")
            time.sleep(0.01)

    threading.Thread(target=append, daemon=True).start()
    with (inbox / "A_orderbook_1.csv").open("a"):
        whole, waiting = arrivals(Workspace.open(home.path))
    done.set()
    assert [path.name for path in whole] == ["whole.csv"]
    assert len(waiting) == 4


def test_credentials_are_never_shown(home):
    text = "no route to postgresql://me:p@ss@db/x?sslmode=on&password=abc or https://h/?X-Amz-Signature=def"
    assert redact(text) == "no route to postgresql://***@db/x?sslmode=on&password=*** or https://h/?X-Amz-Signature=***"
    for settings in (
        'mlflow = "http://me:hunter2@127.0.0.1:1"',
        'mlflow = "ftp://me:hunter2@h"',
        'lake = "s3://a:hunter2@b"',
    ):
        home.configure(f"[services]\n{settings}")
        result = home.call("status")
        assert "127.0.0.1:1" in result.out or "services." in result.err or "AWS_" in result.err
        assert "hunter2" not in result.out + result.err


def test_asking_for_the_tracking_address_leaves_a_notebooks_prefect_alone(home):
    home.configure('[services]\nmlflow = "http://me:pw@127.0.0.1:1"\nprefect = "http://me:pw@127.0.0.1:2/api"')
    with mock.patch.dict(os.environ):
        before = dict(os.environ)
        assert tickloom.tracking_uri(home.path) == "http://127.0.0.1:1"
        added = dict(os.environ.items() - before.items())
    assert added == {"MLFLOW_TRACKING_USERNAME": "me", "MLFLOW_TRACKING_PASSWORD": "pw"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ('[schedule]\ncron = "61 2 * * *"', "is not a cron line"),
        ('[services]\nmlflow = "${NO_SUCH}"', "has no NO_SUCH"),
    ],
)
def test_a_wrong_schedule_or_address_is_refused_at_once(home, settings, words):
    home.configure(settings)
    result = home.call("serve")
    assert result.code == 2
    assert words in result.err


def test_an_open_file_waits_where_the_system_does_not_say_how_it_was_opened(home):
    home.configure("settle_seconds = 0")
    (home.path / "inbox").mkdir()
    (path := home.path / "inbox" / "a.csv").write_text("x")
    as_on_macos = SimpleNamespace(info={"open_files": [SimpleNamespace(path=str(path), fd=3)]})
    with mock.patch("psutil.process_iter", return_value=[as_on_macos]):
        assert arrivals(Workspace.open(home.path)) == ([], [path])


def test_macos_is_told_of_libomp_and_gets_one_openmp_thread(home):
    assert "brew install libomp" in explain(OSError("dlopen(lib_lightgbm.dylib): not loaded: @rpath/libomp.dylib"))
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="8"), mock.patch("sys.platform", "darwin"):
        Workspace.open(home.path).confine_libraries()
        assert os.environ["OMP_NUM_THREADS"] == "1"


def test_links_name_the_address_that_a_browser_can_reach(home):
    home.configure('[services]\nmlflow = "http://mlflow:5000"\nmlflow_pages = "http://127.0.0.1:5000/"')
    assert Workspace.open(home.path).mlflow_address == "http://127.0.0.1:5000"


def test_an_archive_is_opened_again_only_once_it_has_changed(home, raw, tmp_path):
    def pack(*symbols):
        with tarfile.open(raw / "days.tar.gz", "w:gz") as archive:
            for path in (path for symbol in symbols for path in lobster_pair(tmp_path, symbol=symbol)):
                archive.add(path, path.name)

    pack("A")
    home.ok("ingest", raw)
    with mock.patch("tarfile.open", side_effect=AssertionError):
        assert home.ok("ingest", raw)["ingest"]["unchanged"] == 1
    pack("A", "B")
    home.ok("ingest", raw)
    assert home.value("SELECT count(DISTINCT symbol) FROM events") == 2
