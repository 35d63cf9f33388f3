"""Studies that run side by side, and jobs that travel together."""

import threading
import time
from functools import partial

import pytest

from tickloom.tasks.bundles import bundles_of
from tickloom.tasks.turns import Turn, alone, side_by_side, waiting


def test_a_work_lets_others_run_only_while_it_waits():
    steps = []
    has_answered = threading.Event()

    def ask():
        steps.append("begun")
        time.sleep(0.05)
        steps.append("asked")
        with waiting():
            assert has_answered.wait(60)
        steps.append("heard")

    def answer():
        has_answered.set()
        time.sleep(0.05)
        steps.append("answered")

    side_by_side([ask, answer])
    assert steps == ["begun", "asked", "answered", "heard"]


def test_a_block_that_is_done_alone_keeps_others_out_while_it_waits():
    steps = []
    turn = Turn()

    def work(name):
        with alone(turn):
            steps.append(f"{name} in")
            with waiting():
                time.sleep(0.05)
            steps.append(f"{name} out")

    side_by_side([partial(work, "a"), partial(work, "b")])
    assert steps in (["a in", "a out", "b in", "b out"], ["b in", "b out", "a in", "a out"])


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_stops_the_others_before_it_is_raised(error):
    cleaned_up = []

    def wait_for_ever():
        try:
            while True:
                with waiting():
                    time.sleep(0.01)
        finally:
            cleaned_up.append(True)

    def fail():
        raise error

    with pytest.raises(error):
        side_by_side([wait_for_ever, fail])
    assert cleaned_up


def test_short_jobs_are_bundled_and_long_ones_are_not():
    assert bundles_of([20, 1, 0.5, 0.25, 0.25, 0.25], 2) == [range(1), range(1, 2), range(2, 5), range(5, 6)]
    assert bundles_of([0.01] * 4, 2) == [range(at, at + 1) for at in range(4)]  # or a worker would be idle
