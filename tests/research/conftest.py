import pytest

from support.home import Home
from support.studies import ingest_planted


@pytest.fixture(scope="session")
def one_day(tmp_path_factory):
    return ingest_planted(Home(tmp_path_factory.mktemp("one_day")), [0])


@pytest.fixture(scope="session")
def five_days(tmp_path_factory):
    return ingest_planted(Home(tmp_path_factory.mktemp("five_days")), range(5))
