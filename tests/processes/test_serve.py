"""``tickloom serve`` with its real Prefect server."""

import datetime
import signal

import httpx
import psutil

from support.home import Home
from support.processes import QUICK, eventually, free_port, is_alive, simulate_day


def test_scheduled_missed_and_inbox_runs(tmp_path, processes, webhook):
    port = free_port()
    home = Home(tmp_path / "home")
    log = tmp_path / "log"
    for date in ("2024-03-04", "2024-03-05"):
        simulate_day(home, home.path / "inbox", date)

    def serve(cron, watches):
        hook = f'webhook = "http://me:hunter2@127.0.0.1:{webhook.server_port}/s3cret"\nsettle_seconds = 1\n'
        home.configure(f'{hook}[schedule]\ncron = "{cron}"\ntz = "Asia/Kolkata"\nwatch_inbox = {watches}\n{QUICK}')
        server = processes.tickloom(home, "serve", "--prefect-port", port, stderr=log.open("w"))
        eventually(lambda: "serving tickloom-nightly" in log.read_text() or server.poll() is not None)
        assert server.poll() is None, log.read_text()
        return server

    def ask(what):
        token = {"Authorization": f"Bearer {(home.path / 'state' / 'services.token').read_text()}"}
        return httpx.post(f"http://127.0.0.1:{port}/api/{what}/filter", json={}, headers=token, timeout=60).json()

    def stop(server, ending):
        family = psutil.Process(server.pid).children(recursive=True)
        server.send_signal(ending)
        server.wait(120)
        eventually(lambda: not any(map(is_alive, family)), 0 if ending == signal.SIGTERM else 60)
        return server.returncode

    server = serve("* * * * *", "false")
    eventually(lambda: "(auto-scheduled) Completed" in log.read_text() or "Failed" in log.read_text(), 600)
    assert "Failed" not in log.read_text()
    version = home.store().get_model_version_by_alias("spoofing-SIM_MOEX-simulator", "challenger")
    assert all(words in ask("artifacts")[0]["data"] for words in (f"/runs/{version.run_id})", "/artifacts/report.html"))
    assert version.tags["prefect_flow_run"] in [run["id"] for run in ask("flow_runs")]
    assert (home.path / "state" / "services.token").read_text() not in log.read_text()
    assert "another tickloom serve" in home.spawn("serve").err
    assert stop(server, signal.SIGTERM) == 0

    # A time in Kolkata that has come since that run began, and will not come again today.
    missed = datetime.datetime.now(datetime.timezone(datetime.timedelta(hours=5.5))) + datetime.timedelta(minutes=1)
    eventually(lambda: datetime.datetime.now(missed.tzinfo) > missed.replace(second=1))
    server = serve(f"{missed.minute} {missed.hour} * * *", "true")
    eventually(lambda: "(catch-up) Completed" in log.read_text())
    with (home.path / "inbox" / "slow.csv").open("w") as slow:
        slow.write("time,bid,a")
        slow.flush()
        (home.path / "inbox" / "bad.csv").write_text("name,age\nx,3\n")
        authorization, call = eventually(lambda: [call for call in webhook.calls if call[1]["failures"]])[0]
        eventually(lambda: "Failed" in log.read_text())
        assert authorization == "Basic bWU6aHVudGVyMg=="
        assert [failure.split("inbox/")[1][:15] for failure in call["failures"]] == ["bad.csv: line 1"]
        assert stop(server, signal.SIGKILL) == -signal.SIGKILL
    kept = (path.read_bytes() for path in (log, *home.path.rglob("*")) if path.is_file() and path.suffix != ".toml")
    assert not any(b"hunter2" in content or b"s3cret" in content for content in kept)
