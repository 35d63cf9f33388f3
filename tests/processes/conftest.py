from types import SimpleNamespace

import pytest
import s3fs

from support.processes import BIN, S3_KEYS, Processes, eventually, free_port, is_listening
from tickloom.workspace import location


@pytest.fixture
def processes():
    """Ends what a test started, however the test ends."""
    started = Processes()
    yield started
    started.end_all()


@pytest.fixture
def s3(processes, monkeypatch, tmp_path):
    """A stand-in for S3 with the bucket ``lake``. ``requests()`` counts those that it has had."""
    port = free_port()
    for name, value in (S3_KEYS | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}).items():
        monkeypatch.setenv(name, value)
    log = tmp_path / "s3.log"
    processes.start(BIN / "moto_server", "--host", "127.0.0.1", "--port", port, stderr=log.open("w"))
    eventually(lambda: is_listening(port))
    # Both would keep the last test's address.
    s3fs.S3FileSystem.clear_instance_cache()
    location.cache_clear()
    files = s3fs.S3FileSystem()
    files.mkdir("lake")
    return SimpleNamespace(files=files, requests=lambda: log.read_text().count(" HTTP/1.1"))
