"""A night across six hosts, each a network namespace. The workers see nothing of the run's disk."""

import os
import shutil
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

from support.home import Home
from support.processes import BIN, QUICK, S3_KEYS, Processes, eventually, read_until, running_postgres, simulate_day
from support.studies import planted_quotes, write_study

HOSTS = {name: f"10.77.0.{number}" for number, name in enumerate(("flow", "dask", "w1", "w2", "db", "s3"), 1)}
TABLES = (
    "events quotes trades orders books features_spoofing labels_spoofing predictions_spoofing alerts "
    "features_mine predictions_mine predictions_leadlag fills"
)
MAPPING = """
venue = "SIM_PLANTED"
symbol = "A"
tz = "UTC"
columns = { time = "when", bid = "b", bid_size = "bq", ask = "a", ask_size = "aq" }
"""
STUDY = """
from _helper import doubled
twice = feature(lambda day: day.quotes.select("ts", twice=doubled(pl.col("bid_size") - pl.col("ask_size"))))
study = study_of(features=[twice], instruments=["SIM_PLANTED:A", "SIM_MOEX:SIM_A"])
"""
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() != 0 or not shutil.which("ip"), reason="it needs Linux, root and iproute2"
)


class Network:
    """The switch has a namespace too, so this machine gains no address."""

    def __init__(self):
        self._prefix = f"tickloom-{uuid.uuid4().hex[:6]}"

    def on(self, host):
        return "ip", "netns", "exec", f"{self._prefix}-{host}"

    def ip(self, host, words):
        subprocess.run([*self.on(host), "ip", *words.split()], check=True)

    def build(self):
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "add", f"{self._prefix}-{host}"], check=True)
        self.ip("switch", "link add name lan up type bridge")
        for host, address in HOSTS.items():
            self.ip("switch", f"link add name {host}-port type veth peer name eth0 netns {self._prefix}-{host}")
            self.ip("switch", f"link set {host}-port master lan up")
            self.ip(host, f"address add {address}/24 dev eth0")
            self.ip(host, "link set eth0 up")
            self.ip(host, "link set lo up")

    def remove(self):
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "delete", f"{self._prefix}-{host}"], capture_output=True)


@pytest.fixture
def hosts():
    network = Network()
    processes = Processes()
    try:
        network.build()
        yield network, processes
    finally:
        processes.end_all()
        network.remove()


def with_her_files(home):
    write_study(home.path / "studies", STUDY)
    (home.path / "studies" / "_helper.py").write_text("def doubled(value):\n    return 2 * value\n")
    (home.path / "feeds").mkdir()
    (home.path / "feeds" / "planted.toml").write_text(MAPPING)
    return home


def test_a_night_that_loses_a_worker_gives_the_tables_of_one_machine(tmp_path, hosts, monkeypatch):
    network, processes = hosts
    # One thread for each worker, as on the cluster: with more, BLAS adds in another order.
    alone = with_her_files(Home(tmp_path / "alone", QUICK, workers=os.cpu_count()))
    raw = tmp_path / "raw"
    for date in ("2024-03-04", "2024-03-05", "2024-03-06"):
        simulate_day(alone, raw, date)
    for day in range(3):
        names = {"ts": "when", "bid": "b", "bid_size": "bq", "ask": "a", "ask_size": "aq"}
        planted_quotes(day).rename(names).write_csv(raw / f"planted-{day}.csv")
    on_disk = tmp_path / "on disk"
    alone.ok("simulate", "--out", on_disk, "--feed", "venues", "--symbols", 1, "--days", 2, "--events", 3000)
    strategy = shutil.copy(Path(__file__).parents[2] / "examples" / "lean.py", tmp_path / "hers.py")
    studies = [word for name in ("spoofing", "anomaly", "leadlag", "mine") for word in ("--study", name)]
    backtest = "backtest", strategy, "--study", "mine", "--instrument", "SIM_MOEX:SIM_A"
    for command in (("run", raw, on_disk, *studies), backtest):
        done = alone.spawn(*command)
        assert done.code == 0, done.err

    for name, value in (S3_KEYS | {"AWS_ENDPOINT_URL": f"http://{HOSTS['s3']}:9000"}).items():
        monkeypatch.setenv(name, value)
    processes.start(*network.on("s3"), BIN / "moto_server", "--host", HOSTS["s3"], "--port", 9000)
    scheduler = f"tcp://{HOSTS['dask']}:8786"
    log = tmp_path / "scheduler.log"
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    processes.start(
        *network.on("dask"), BIN / "dask", "scheduler", "--host", HOSTS["dask"], *quiet, stderr=log.open("w")
    )
    # An empty disk in place of all that the test has written, the compiled code included.
    hiding = "sh", "-c", 'mount -t tmpfs none "$0" && cd "$0" && exec "$@"', tmp_path
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "numba"), "TMPDIR": str(tmp_path)}
    for host in ("w1", "w2"):
        options = "--host", HOSTS[host], "--name", host, "--nthreads", 1, "--memory-limit", 0, *quiet
        processes.start(*network.on(host), *hiding, BIN / "dask", "worker", scheduler, *options, env=variables)
    eventually(lambda: log.read_text().count("Register worker") == 2)
    upload = f"import s3fs; s3 = s3fs.S3FileSystem(); s3.mkdir('lake'); s3.put({str(raw)!r}, 'lake/raw', True)"
    subprocess.run([*network.on("flow"), sys.executable, "-c", upload], check=True)
    shutil.rmtree(raw)

    with running_postgres(processes, HOSTS["db"], 5432, network.on("db")) as postgres:
        services = f'[services]\ndask = "{scheduler}"\nmlflow = "{postgres}"\nlake = "s3://lake/lake"\n'
        home = with_her_files(Home(tmp_path / "home", QUICK + services))
        tickloom = *network.on("flow"), BIN / "tickloom", "--home", home.path
        run = processes.start(*tickloom, "run", "s3://lake/raw", on_disk, *studies, stderr=subprocess.PIPE)
        assert read_until(run, "Building the tables of spoofing")
        time.sleep(2)
        network.ip("switch", "link set w1-port down")
        said = run.communicate(timeout=1500)[1]
        assert run.returncode == 0, said
        assert f"Remove worker addr: tcp://{HOSTS['w1']}" in log.read_text()
        subprocess.run([*tickloom, *backtest], check=True)

    for table in TABLES.split():
        query = (
            "sql",
            f"SELECT count(*) AS n, sum(hash(*COLUMNS(*)))::VARCHAR AS digest FROM {table}",
            "--format",
            "csv",
        )
        wanted = alone.spawn(*query).out
        assert subprocess.check_output([*tickloom, *query], text=True) == wanted, table
        assert not wanted.splitlines()[1].startswith("0,"), table
    assert not (home.path / "lake").exists()
    assert not (home.path / "mlflow" / "mlflow.db").exists()
