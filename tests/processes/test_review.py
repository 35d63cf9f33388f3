"""``tickloom review`` as a process, during a night and under a kill."""

import itertools
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx

from support.desk import SCENARIOS
from support.order_log import watched_frauds
from support.processes import eventually
from tickloom.workspace import Workspace


def test_verdicts_pass_a_runs_lock_and_every_acknowledged_one_outlasts_a_kill(tmp_path, processes):
    home, _ = watched_frauds(tmp_path, SCENARIOS)
    keys = home.frame("FROM alerts")["alert_id"]
    numbers = itertools.count()
    acknowledged = []

    def post_until_it_dies(base, token):
        client = httpx.Client(headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=60)
        with client, suppress(httpx.TransportError):
            for number in numbers:
                body = {"verdict": "escalated", "note": str(number)}
                client.post(f"{base}/api/alerts/{keys[number % len(keys)]}/verdicts", json=body).raise_for_status()
                acknowledged.append(body["note"])

    with Workspace.open(home.path).writing(), ThreadPoolExecutor(3) as pool:
        assert home.spawn("build").code == 1
        assert home.spawn("verdict", keys[0], "confirmed", "--note", "typed").code == 0
        server = processes.tickloom(home, "review", "--port", 0, stdout=subprocess.PIPE)
        base, token = re.search(r"(http://127\.0\.0\.1:\d+)/\?token=(\S+)", server.stdout.readline()).groups()
        posting = [pool.submit(post_until_it_dies, base, token) for _ in range(3)]
        eventually(lambda: len(acknowledged) > 20 or any(future.done() for future in posting))
        server.send_signal(signal.SIGKILL)
        for future in posting:
            future.result()
    assert len(acknowledged) > 20
    assert {"typed", *acknowledged} <= set(home.frame("FROM verdicts")["note"])
    for key in keys:
        home.ok("case", key, "--out", tmp_path / "case.csv")
