"""``tickloom serve``: the nightly flow on its schedule, until it is stopped."""

import contextlib
import sys
from argparse import Namespace

from filelock import FileLock, Timeout

from tickloom.cli.output import print_json
from tickloom.cli.servers import Servers
from tickloom.errors import TickloomError, UsageError
from tickloom.lake.atomic import is_local
from tickloom.lake.layout import Lake
from tickloom.tasks.monitoring import note_served
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace


def serve(workspace: Workspace, call: Namespace) -> int:
    if fault := workspace.settings.schedule.fault:
        raise UsageError(f"{workspace.home / 'tickloom.toml'}: {fault}")
    Lake(workspace.lake)  # refuses a newer format now, and not at night
    (workspace.inbox if is_local(workspace.inbox) else workspace.home).mkdir(parents=True, exist_ok=True)
    schedule = workspace.settings.schedule
    lock = FileLock(workspace.home / ".serve.lock", timeout=0)
    try:
        with contextlib.suppress(KeyboardInterrupt), lock, Servers(workspace, call.verbose) as servers:
            with progress("Starting Prefect"):
                address = servers.prefect(call.prefect_port)
                servers.await_answers()
            servers.offer_prefect()
            note_served(workspace)
            servers.start("serving", ["tickloom.flows.serving", str(workspace.home)], {}, is_heard=True)
            if call.format == "json":
                print_json({"prefect": address, "inbox": str(workspace.inbox)} | schedule.model_dump())
            else:
                inbox = f"{workspace.inbox}{', watched' if schedule.watch_inbox else ''}"
                print(f"Prefect   {address} (tickloom ui opens it)")
                print(f"Schedule  {schedule.cron}, {schedule.tz}\nInbox     {inbox}")
            sys.stdout.flush()
            while True:
                servers.check()
    except Timeout:
        raise TickloomError(f"{workspace.home}: another tickloom serve is running here") from None
    return 0
