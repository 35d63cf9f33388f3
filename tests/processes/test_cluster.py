"""The topology of ``docker/compose.yaml`` as local processes, with the lake on S3."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.home import Home
from support.processes import BIN, QUICK, contents, eventually, free_port, is_listening, simulate_day

SECRET = "hunter2-7f3a"
KEYS = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_DEFAULT_REGION": "us-east-1"}


@pytest.fixture
def postgres(processes):
    initdb = shutil.which("initdb") or next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    if not initdb:
        pytest.skip("PostgreSQL is not installed")
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    port = free_port()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (password := Path(folder, "password")).write_text(SECRET)
        if user:
            for path in (folder, password):
                shutil.chown(path, user)
        options = ["-D", f"{folder}/data", "-U", "tickloom", "-A", "scram-sha-256", "--pwfile", password, "--no-sync"]
        subprocess.run([initdb, *options], user=user, cwd=folder, check=True, capture_output=True)
        listening = "-h", "127.0.0.1", "-p", port, "-k", folder, "-F"
        processes.start(Path(initdb).resolve().with_name("postgres"), *options[:2], *listening, user=user, cwd=folder)
        eventually(lambda: is_listening(port))
        yield f"postgresql+psycopg://tickloom:{SECRET}@127.0.0.1:{port}/postgres"
        processes.end_all()


def test_the_flow_on_a_cluster_gives_what_one_process_does(tmp_path, processes, postgres, monkeypatch):
    s3, dask, prefect, tracking = (free_port() for _ in range(4))
    settings = KEYS | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{s3}", "AWS_EC2_METADATA_DISABLED": "true"}
    settings |= {
        "SECRET": SECRET,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    loopback = "--host", "127.0.0.1"
    processes.start(BIN / "moto_server", *loopback, "--port", s3)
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
    guarded = {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_SERVER_API_AUTH_STRING": f"me:{SECRET}"}
    processes.start(
        BIN / "prefect", "server", "start", *loopback, "--port", prefect, "--no-ui", env=os.environ | guarded
    )

    alone = Home(tmp_path / "alone", QUICK)
    raw = tmp_path / "raw"
    for date in ("2024-03-04", "2024-03-05"):
        simulate_day(alone, raw, date)
    alone.ok("simulate", "--out", raw, "--feed", "venues", "--symbols", 1, "--days", 2, "--events", 3000)
    alone.ok("ingest", raw)
    alone.ok("train", "spoofing")
    for strategy in ("leadlag", "midquote", "foresight"):
        alone.ok("backtest", strategy)
    eventually(lambda: all(map(is_listening, (s3, dask, prefect))))
    import s3fs

    s3fs.S3FileSystem().mkdir("lake")
    services = f"""retry_seconds = 0\nretries = 1\n{QUICK}[services]
        dask = "tcp://127.0.0.1:{dask}"
        prefect = "http://me:${{SECRET}}@127.0.0.1:{prefect}/api"
        mlflow = "http://me:${{SECRET}}@127.0.0.1:{tracking}"
        lake = "s3://lake/it's here"
    """
    home = Home(tmp_path / "home", services)
    call = ("run", raw, "--study", "spoofing", "--study", "leadlag", "--verbose")
    tables = "events", "books", "features_spoofing", "predictions_spoofing", "predictions_leadlag", "fills"

    cut_off = home.spawn(*call[:4], "--verbose", env=os.environ | {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"})
    assert cut_off.code == 1, cut_off.err
    assert "spoofing on SIM_MOEX: a service does not answer" in cut_off.err, cut_off.err
    assert cut_off.err.count("Registering spoofing") == 2  # tried again
    assert contents(home, tables[:3]) == contents(alone, tables[:3])

    store = "--backend-store-uri", postgres, "--artifacts-destination", tmp_path / "artifacts"
    processes.start(BIN / "mlflow", "server", *store, *loopback, "--port", tracking, "--workers", 1, cwd=tmp_path)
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
