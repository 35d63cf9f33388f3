"""``tickloom review`` and ``tickloom ui``: the analyst's pages, alone or beside those of MLflow and Prefect."""

import contextlib
import html
import os
import sys
import time
import webbrowser
from argparse import Namespace
from collections.abc import Collection

from tickloom.access.tokens import SERVICES_TOKEN, own_pass, token_of, write_private
from tickloom.cli.output import print_json
from tickloom.cli.servers import Servers, use_served_prefect
from tickloom.review.server import USUAL_PORT, Services, listen, serving
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace

_TITLES = {"review": "Review", "mlflow": "MLflow", "prefect": "Prefect"}


def review(workspace: Workspace, call: Namespace) -> int:
    use_served_prefect(workspace)
    services = Services(workspace.mlflow_address, workspace.prefect_address, are_served=False)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        listener = stack.enter_context(listen(call.port, "--port"))
        with progress("Reading the alerts"):
            pages = stack.enter_context(serving(workspace, listener, services, call.verbose))
        _announce(workspace, call, {"review": pages.address})
        while True:
            time.sleep(0.3)
            pages.check()
    return 0


def ui(workspace: Workspace, call: Namespace) -> int:
    with contextlib.suppress(KeyboardInterrupt), Servers(workspace, call.verbose) as servers:
        is_usual_port_taken = call.review_port is None and USUAL_PORT in (call.mlflow_port, call.prefect_port)
        listener = servers.enter_context(listen(0 if is_usual_port_taken else call.review_port, "--review-port"))
        with progress("Starting the servers"):
            addresses = {"mlflow": servers.mlflow(call.mlflow_port), "prefect": servers.prefect(call.prefect_port)}
            services = Services(addresses["mlflow"], addresses["prefect"], are_served=True)
            pages = servers.enter_context(serving(workspace, listener, services, call.verbose))
            servers.await_answers()
        _announce(workspace, call, addresses | {"review": pages.address}, servers.guarded)
        while True:
            servers.check()
            pages.check()
    return 0


def _announce(workspace: Workspace, call: Namespace, addresses: dict[str, str], guarded: Collection[str] = ()) -> None:
    """What is not printed on a terminal may land in a log, so it gets a pass in place of the token."""
    shown = dict(addresses)
    for name in guarded:
        token = token_of(workspace, SERVICES_TOKEN)
        shown[name] += f"/?token={token if sys.stdout.isatty() else own_pass(token)}"
    if call.format == "json":
        print_json(addresses | {"sign_in": shown})
    else:
        print(*(f"{_TITLES[name]:<8} {address}" for name, address in shown.items()), "Ctrl-C stops.", sep="\n")
    sys.stdout.flush()
    # With no display, Python would open a browser inside this terminal.
    has_display = sys.platform == "darwin" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    if has_display and sys.stdout.isatty() and not call.no_open:
        for name, address in shown.items():
            # Other users can read a browser's command line, so the token goes through a file.
            forward = workspace.state / f"{name}.html"
            write_private(forward, f'<meta http-equiv="refresh" content="0; url={html.escape(address)}">')
            webbrowser.open_new_tab(forward.as_uri())
