"""What the servers of ``ui`` and ``run`` do for those who lack the token. Every request goes to the test's own."""

import json
import os
import signal
import socket
import stat
import subprocess
import sys

import distributed
import httpx
import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.home import Home
from support.processes import QUICK, Processes, eventually, free_port, is_alive, read_until, simulate_day

CHANGES = {
    "prefect": ("/api/variables/", {"name": "x", "value": 1}),
    "mlflow": ("/api/2.0/mlflow/experiments/create", {"name": "x"}),
}
NOBODY = 65534


@pytest.fixture(scope="module")
def ui(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("ui") / "home")
    processes = Processes()
    ports = "--mlflow-port", free_port(), "--prefect-port", free_port(), "--review-port", 0
    log = home.path.parent / "log"
    server = processes.tickloom(
        home, "ui", *ports, "--format", "json", "-v", stdout=subprocess.PIPE, stderr=log.open("w")
    )
    try:
        server.said = "".join(iter(server.stdout.readline, "}\n")) + "}"
        server.addresses = json.loads(server.said)
        server.token_file = home.path / "state" / "services.token"
        server.token = server.token_file.read_text()
        server.log = log
        yield server
    finally:
        processes.end_all()


@pytest.fixture(params=CHANGES)
def service(ui, request):
    with httpx.Client(base_url=ui.addresses[request.param], trust_env=False, timeout=60) as client:
        path, content = CHANGES[request.param]
        client.change = lambda **headers: client.post(path, json=content, headers=headers)
        client.sign_in = ui.addresses["sign_in"][request.param]
        yield client


def test_other_origins_hosts_and_users_are_refused(ui, service):
    key = f"Bearer {ui.token}"
    review_key = f"Bearer {ui.addresses['review'].partition('=')[2]}"
    assert service.get("/").status_code == 401
    assert service.change().status_code == 401
    assert service.change(Authorization=review_key).status_code == 401
    assert service.change(Authorization=key, Host="example.invalid").status_code == 403
    for origin in ("http://example.invalid", "http://127.0.0.1:1", "null"):
        assert service.change(Authorization=key, Origin=origin).status_code == 403
        asked = service.options("/api/x", headers={"Origin": origin, "Access-Control-Request-Method": "PATCH"})
        assert "access-control-allow-origin" not in asked.headers
    assert service.change(Authorization=key).is_success  # so none of the others had made it


def test_the_printed_address_opens_the_pages(ui, service):
    assert service.get(service.sign_in, follow_redirects=True).status_code == 200
    assert ui.token not in str(service.cookies)


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="it takes root to be another user")
def test_a_cookie_or_a_logged_address_is_of_no_use_to_another_user(service):
    service.get(service.sign_in)
    ((name, value),) = service.cookies.items()

    def status_for(user, target, cookie=""):
        os.seteuid(user)
        try:
            connection = socket.create_connection(("127.0.0.1", service.base_url.port))
        finally:
            os.seteuid(0)
        with connection:
            connection.sendall(
                f"GET {target} HTTP/1.1\r\nHost: localhost:{service.base_url.port}\r\nCookie: {cookie}\r\n\r\n".encode()
            )
            return int(connection.recv(100).split()[1])

    assert status_for(0, "/", f"{name}={value}") == 200
    assert status_for(NOBODY, "/", f"{name}={value}") == 401
    assert status_for(NOBODY, f"/?{httpx.URL(service.sign_in).query.decode()}") == 401


def test_prefects_sockets_want_the_token_too(ui):
    address = ui.addresses["prefect"].replace("http", "ws") + "/api/events/in"
    with pytest.raises(InvalidStatus):
        connect(address, proxy=None)
    with connect(address, proxy=None, additional_headers={"Authorization": f"Bearer {ui.token}"}) as events:
        assert events.response.status_code == 101


def test_a_script_gets_in_as_the_manual_says(ui):
    script = (
        "import mlflow, prefect\n"
        "print(len(mlflow.search_experiments()) > 0, prefect.get_client(sync_client=True).read_flows())"
    )
    variables = {
        "PREFECT_API_URL": f"{ui.addresses['prefect']}/api",
        "PREFECT_API_AUTH_STRING": f"tickloom:{ui.token}",
        "PREFECT_HOME": str(ui.log.parent / "script"),
        "MLFLOW_TRACKING_URI": ui.addresses["mlflow"],
        "MLFLOW_TRACKING_TOKEN": ui.token,
    }
    printed = subprocess.check_output([sys.executable, "-P", "-c", script], env=os.environ | variables, text=True)
    assert printed == "True []\n"


def test_the_token_is_its_owners_alone(ui):
    assert stat.S_IMODE(ui.token_file.stat().st_mode) == 0o600
    commands = [word for child in psutil.Process(ui.pid).children(recursive=True) for word in child.cmdline()]
    assert ui.token not in " ".join([ui.said, ui.log.read_text(), *commands])


def test_a_run_passes_by_a_proxy_lets_nobody_in_and_leaves_nothing_when_killed(tmp_path, processes):
    home = Home(tmp_path / "home", QUICK, workers=2)
    raw = simulate_day(home, tmp_path / "raw", "2024-03-04")
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        variables = {name: value for name, value in os.environ.items() if name.lower() != "no_proxy"}
        variables |= dict.fromkeys(("HTTP_PROXY", "ALL_PROXY"), f"http://127.0.0.1:{proxy.getsockname()[1]}")
        variables["PREFECT_SERVER_API_AUTH_STRING"] = "her:own"
        run = processes.tickloom(home, "run", raw, env=variables)
        assert read_until(run, "Building")
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
    places = {found.laddr for process in family for found in process.net_connections() if found.status == "LISTEN"}
    answers = []
    for host, port in places:
        assert host == "127.0.0.1"
        try:
            answers.append(httpx.get(f"http://{host}:{port}/metrics", trust_env=False, timeout=60).status_code)
        except httpx.TransportError:
            answers.append("TLS")
            with pytest.raises(OSError):  # noqa: PT011
                distributed.Client(f"tcp://{host}:{port}", timeout=1)
    assert set(answers) == {401, 404, "TLS"}
    run.send_signal(signal.SIGKILL)
    eventually(lambda: not any(map(is_alive, family)), 60)
