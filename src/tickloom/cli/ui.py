"""``tickloom ui``: the MLflow and Prefect pages of a workspace."""

import contextlib
import os
import sys
import webbrowser
from argparse import Namespace

from tickloom.cli.output import print_json
from tickloom.cli.servers import Servers
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace


def ui(workspace: Workspace, call: Namespace) -> int:
    with contextlib.suppress(KeyboardInterrupt), Servers(workspace, call.verbose) as servers:
        with progress("Starting the MLflow and Prefect servers"):
            addresses = {"mlflow": servers.mlflow(call.mlflow_port), "prefect": servers.prefect(call.prefect_port)}
            servers.await_answers()
        if call.format == "json":
            print_json(addresses)
        else:
            print(f"MLflow   {addresses['mlflow']}\nPrefect  {addresses['prefect']}\nCtrl-C stops both.")
        sys.stdout.flush()
        # With no display, Python would open a browser inside this terminal.
        has_display = sys.platform == "darwin" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
        if has_display and sys.stdout.isatty() and not call.no_open:
            for address in addresses.values():
                webbrowser.open_new_tab(address)
        while True:
            servers.check()
    return 0
