import shutil
from types import SimpleNamespace

import pytest

from support.desk import SCENARIOS, served
from support.home import Home
from support.order_log import watched_frauds


@pytest.fixture(scope="session")
def frauds(tmp_path_factory):
    """A day with eight hand-written frauds, and the key of each one's alert by the first who did it."""
    folder = tmp_path_factory.mktemp("frauds")
    home, spoof_ids = watched_frauds(folder, SCENARIOS)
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
