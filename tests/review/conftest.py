import shutil
from types import SimpleNamespace

import pytest

from support.desk import SCENARIOS, served
from support.home import Home
from support.order_log import MAPPING, OrderLog, with_frauds


@pytest.fixture(scope="session")
def frauds(tmp_path_factory):
    """A day with eight hand-written frauds, and the key of each one's alert by the first who did it."""
    folder = tmp_path_factory.mktemp("frauds")
    (folder / "firms.toml").write_text(MAPPING)
    log = OrderLog()
    spoof_ids = with_frauds(log)
    log.write(folder / "raw", "SIM_X")
    home = Home(folder / "home", SCENARIOS)
    home.ok("ingest", folder / "raw", "--mapping", folder / "firms.toml")
    home.ok("train", "anomaly")
    keys = dict(home.rows("SELECT participants[1], alert_id FROM alerts"))
    spoof = home.value("SELECT alert_id FROM alerts WHERE kind = 'spoofing'")
    return SimpleNamespace(folder=folder, keys=keys, spoof=spoof, false_order=spoof_ids[0], true_order=spoof_ids[1])


@pytest.fixture
def desk(frauds, tmp_path):
    """A copy of that workspace, with no verdict."""
    return Home(shutil.copytree(frauds.folder / "home", tmp_path / "desk"), SCENARIOS)


@pytest.fixture
def client(desk):
    with served(desk) as connected:
        yield connected
