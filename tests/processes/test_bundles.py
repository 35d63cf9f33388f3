"""Jobs that go to a worker together."""

import os
import time
from functools import partial
from unittest import mock

import pytest

from support.home import Home
from tickloom.faults import Failure
from tickloom.tasks.turns import side_by_side
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def test_a_job_that_kills_its_worker_fails_no_other_of_its_bundle(tmp_path):
    jobs = [partial(abs, -number) for number in range(40)]
    jobs[1] = partial(os._exit, 1)
    jobs[2] = partial(int, "text")
    with Workers(Workspace.open(Home(tmp_path, workers=2).path)) as workers:
        results = workers.map(None, jobs, [0.01] * len(jobs))
    assert "its worker died" in results[1].message
    assert "invalid literal" in results[2].message
    assert [result for result in results if not isinstance(result, Failure)] == [0, *range(3, 40)]


def test_a_study_that_is_stopped_costs_another_no_job(tmp_path):
    """One study is interrupted in its wait, as by its time limit, while the other's jobs are under way."""
    results = []

    def stopped():
        with pytest.raises(TimeoutError), mock.patch("tickloom.tasks.workers.results_of", side_effect=TimeoutError):
            workers.map(None, [partial(abs, -1), partial(time.sleep, 600)])
        (tmp_path / "stopped").touch()

    def patient():
        results.extend(workers.map(None, [partial(wait_for, tmp_path / "stopped")] * 3))

    def wait_for(path):
        while not path.exists():
            time.sleep(0.05)
        return "done"

    workspace = Workspace.open(Home(tmp_path, "retries = 0", workers=5).path)
    with Workers(workspace) as workers:
        side_by_side([stopped, patient])
    assert results == ["done"] * 3
