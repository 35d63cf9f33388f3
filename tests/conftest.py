import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest import mock

# Set before Numba loads, so that the workspaces of all tests share one compilation.
_ROOT = Path(__file__).resolve().parents[1]
os.environ["NUMBA_CACHE_DIR"] = str(_ROOT / ".numba_cache")
os.environ["MPLCONFIGDIR"] = str(_ROOT / ".matplotlib_cache")
os.environ["TICKLOOM_CACHE"] = str(_ROOT / ".tickloom_cache")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # idle threads spin, at the cost of the tests that run beside them
for _name in ("TICKLOOM_HOME", "PREFECT_API_URL", "MLFLOW_TRACKING_URI"):
    os.environ.pop(_name, None)

import pytest  # noqa: E402

from support.home import Home  # noqa: E402


@pytest.fixture(autouse=True, scope="module")
def _own_environment():
    """MLflow and the API keep addresses and credentials there, which must not reach another module's commands."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "home")


@pytest.fixture
def raw(tmp_path):
    """A folder for hand-written raw files."""
    (tmp_path / "raw").mkdir()
    return tmp_path / "raw"


@pytest.fixture(scope="session")
def data_folder():
    return Path(os.environ.get("TICKLOOM_TEST_DATA", _ROOT.parent / "shared" / "data"))


@pytest.fixture(scope="session")
def data(data_folder):
    """The real market data, which is not part of the project."""
    if not data_folder.is_dir():
        pytest.skip(f"no real market data in {data_folder}; set TICKLOOM_TEST_DATA")
    return data_folder


@pytest.fixture
def webhook():
    """A web server that keeps each post's credentials and JSON in ``calls``."""

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.calls.append((self.headers["Authorization"], content))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.calls = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
