"""Jobs that go to a worker together."""

import os
from functools import partial

from support.home import Home
from tickloom.faults import Failure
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
