"""The topology of ``docker/compose.yaml`` as local processes, with the lake on S3."""

import os
import sys

import pytest

from support.home import Home
from support.processes import (
    BIN,
    QUICK,
    SECRET,
    contents,
    eventually,
    free_port,
    is_listening,
    running_postgres,
    simulate_day,
)


@pytest.fixture
def postgres(processes):
    with running_postgres(processes, "127.0.0.1", free_port()) as address:
        yield address


def test_the_flow_on_a_cluster_gives_what_one_process_does(tmp_path, processes, postgres, s3, monkeypatch):
    dask, prefect, tracking = (free_port() for _ in range(3))
    for name, value in {"SECRET": SECRET, "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}.items():
        monkeypatch.setenv(name, value)
    loopback = "--host", "127.0.0.1"

    def serve(name, port, **variables):
        variables = os.environ | variables | {"TICKLOOM_SERVER_TOKEN": SECRET}
        module = sys.executable, "-m", "tickloom.cli.guarded"
        processes.start(*module, name, "--listen", f"127.0.0.1:{port}", env=variables, cwd=tmp_path)

    processes.start(
        BIN / "dask", "scheduler", *loopback, "--port", dask, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    )
    for _ in range(2):
        worker = (
            f"tcp://127.0.0.1:{dask}",
            *loopback,
            "--nthreads",
            1,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        )
        processes.start(BIN / "dask", "worker", *worker, "--local-directory", tmp_path)
    serve("prefect", prefect, PREFECT_HOME=str(tmp_path / "prefect"), PREFECT_SERVER_UI_ENABLED="false")

    alone = Home(tmp_path / "alone", QUICK)
    raw = tmp_path / "raw"
    for date in ("2024-03-04", "2024-03-05"):
        simulate_day(alone, raw, date)
    alone.ok("simulate", "--out", raw, "--feed", "venues", "--symbols", 1, "--days", 2, "--events", 3000)
    alone.ok("ingest", raw)
    alone.ok("train", "spoofing")
    for strategy in ("leadlag", "midquote", "foresight"):
        alone.ok("backtest", strategy)
    eventually(lambda: all(map(is_listening, (dask, prefect))))
    s3.files.put(str(raw), "lake/raw", recursive=True)
    services = f"""retry_seconds = 0\nretries = 1\n{QUICK}[services]
        dask = "tcp://127.0.0.1:{dask}"
        prefect = "http://me:${{SECRET}}@127.0.0.1:{prefect}/api"
        mlflow = "http://me:${{SECRET}}@127.0.0.1:{tracking}"
        lake = "s3://lake/it's here"
    """
    home = Home(tmp_path / "home", services)
    call = ("run", "s3://lake/raw", "--study", "spoofing", "--study", "leadlag", "--verbose")
    tables = "events", "books", "features_spoofing", "predictions_spoofing", "predictions_leadlag", "fills"

    cut_off = home.spawn(*call[:4], "--verbose", env=os.environ | {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"})
    assert cut_off.code == 1, cut_off.err
    assert "spoofing on SIM_MOEX: a service does not answer" in cut_off.err, cut_off.err
    assert cut_off.err.count("Registering spoofing") == 2  # tried again
    assert contents(home, tables[:3]) == contents(alone, tables[:3])

    serve(
        "mlflow", tracking, MLFLOW_BACKEND_STORE_URI=postgres, MLFLOW_ARTIFACTS_DESTINATION=str(tmp_path / "artifacts")
    )
    eventually(lambda: is_listening(tracking))
    done = home.spawn(*call)
    assert done.code == 0, done.err
    assert contents(home, tables) == contents(alone, tables)
    assert not (home.path / "lake").exists()
    assert not (home.path / "mlflow" / "mlflow.db").exists()
    assert home.model("models:/spoofing-SIM_MOEX-simulator@challenger")
    kept = (
        path.read_bytes()
        for folder in ("home", "prefect", "artifacts")
        for path in (tmp_path / folder).rglob("*")
        if path.is_file()
    )
    shown = cut_off.out + cut_off.err + done.out + done.err + home.spawn("status").out
    assert SECRET not in shown
    assert not any(SECRET.encode() in content for content in kept)
