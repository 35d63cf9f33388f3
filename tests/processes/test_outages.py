"""An outside cluster that fails, and a stage that never ends."""

import threading
import time
from functools import partial

import pytest

from support.home import Home
from support.processes import BIN, eventually, free_port, simulate_day
from support.studies import write_study
from tickloom.tasks import bundles, cluster
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

QUIET = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Cluster:
    def __init__(self, processes, folder):
        self._processes = processes
        self._folder = folder
        self._port = free_port()
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.start()

    def start(self):
        self.scheduler = self._processes.start(BIN / "dask", "scheduler", *QUIET, "--port", self._port)
        options = "--no-nanny", "--nthreads", 1, "--local-directory", self._folder
        self.worker = self._processes.start(BIN / "dask", "worker", self.address, *QUIET, *options)


@pytest.fixture
def outside(processes, tmp_path):
    return Cluster(processes, tmp_path)


def run_while(home, outside, trouble, monkeypatch, wait):
    """Run a job that hangs on its first try, and make the trouble once it has begun."""
    home.configure(f'retries = 1\nretry_seconds = 0\n[services]\ndask = "{outside.address}"')
    begun = home.path / "begun"

    def job():
        if not begun.exists():
            begun.touch()
            time.sleep(600)
        return "done"

    with Workers(Workspace.open(home.path)) as pool:
        assert pool.map(None, [partial(abs, -1)]) == [1]
        monkeypatch.setattr(cluster, "WAIT_SECONDS", wait)
        threading.Thread(target=lambda: eventually(begun.exists) and trouble(), daemon=True).start()
        return pool.map(None, [job])[0]


def test_losing_the_last_worker_is_told_and_ends_the_wait(home, outside, monkeypatch):
    said = []
    monkeypatch.setattr(cluster._log, "warning", lambda text, *values: said.append(text % values))
    failure = run_while(home, outside, outside.worker.kill, monkeypatch, wait=3)
    assert failure.message == "the Dask cluster has no worker"
    assert said == ["warning: the Dask cluster has no worker; waiting for 3 s"]


def test_a_scheduler_that_comes_back_after_the_client_gave_up_is_used_again(home, outside, monkeypatch):
    def outage():
        outside.scheduler.kill()
        outside.worker.kill()
        time.sleep(40)
        outside.start()

    assert run_while(home, outside, outage, monkeypatch, wait=90) == "done"


def test_a_worker_with_other_code_or_without_the_lake_does_nothing(home, outside, monkeypatch):
    home.configure(f'[services]\ndask = "{outside.address}"')
    with Workers(Workspace.open(home.path)) as pool:
        assert pool.map(None, [partial(abs, -1)]) == [1]
        (home.path / "lake").rename(home.path / "elsewhere")
        assert "does not see the lake" in pool.map(None, [partial(abs, -1)])[0].message
    monkeypatch.setattr(bundles, "package_version", lambda: "newer")
    with Workers(Workspace.open(home.path)) as pool:
        assert "runs another Tickloom" in pool.map(None, [partial(abs, -1)])[0].message


def test_a_stage_is_stopped_at_its_limit_and_the_night_goes_on(tmp_path, webhook):
    home = Home(tmp_path / "home")
    home.load(simulate_day(home, tmp_path / "raw", "2024-03-04", 2000))
    hanging = 'import time\nwait = feature(lambda day: time.sleep(3600))\nstudy = study_of("stuck", features=[wait])'
    write_study(home.path / "studies", hanging, "stuck.py")
    home.configure(f'stage_minutes = 0.5\nwebhook = "http://127.0.0.1:{webhook.server_port}"')
    night = home.spawn("run", "--study", "stuck")
    assert night.code == 1
    assert "build features: stuck: stopped after 0.5 minutes" in webhook.calls[0][1]["failures"][0]
    assert "Writing the report" in night.err
    assert "failed in build features: stuck" in home.call("status", "--check").out
