"""The review pages, verdicts and cases of a lake on S3."""

import s3fs

from support.desk import SCENARIOS, served
from support.order_log import watched_frauds
from support.processes import BIN, eventually, free_port, is_listening


def test_an_alert_of_a_lake_on_s3_is_shown_judged_and_exported(tmp_path, processes, monkeypatch):
    port = free_port()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    processes.start(BIN / "moto_server", "--host", "127.0.0.1", "--port", port)
    eventually(lambda: is_listening(port))
    s3fs.S3FileSystem().mkdir("lake")
    home, (false_order, _) = watched_frauds(tmp_path, f'{SCENARIOS}[services]\nlake = "s3://lake/desk"\n')
    key, venue, symbol, date = home.rows("SELECT alert_id, venue, symbol, date FROM alerts WHERE kind = 'spoofing'")[0]

    home.ok("verdict", key, "confirmed")
    assert home.rows("SELECT confirmed_order_ids FROM verdicts") == [([false_order],)]
    with served(home) as client:
        for address in ("/", f"/alerts/{key}", f"/alerts/{key}/case.html", "/verdicts"):
            assert client.get(address).status_code == 200, address
        ladder = client.get("/api/ladder", params={"venue": venue, "symbol": symbol, "date": str(date), "seq": 100})
        assert ladder.status_code == 200
    assert not (home.path / "lake").exists()
