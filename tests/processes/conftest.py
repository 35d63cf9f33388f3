import pytest

from support.processes import Processes


@pytest.fixture
def processes():
    """Ends what a test started, however the test ends."""
    started = Processes()
    yield started
    started.end_all()
