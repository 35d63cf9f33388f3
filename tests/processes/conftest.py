import pytest

from support.processes import Processes


@pytest.fixture
def processes():
    """Ends what a test started, however the test ends."""
    own = Processes()
    yield own
    own.end_all()
