"""``tickloom status``."""

from argparse import Namespace
from collections import Counter
from typing import Any

from tickloom.cli.output import print_json
from tickloom.sql.export import aligned
from tickloom.tasks import status as inspecting
from tickloom.workspace import Workspace


def status(workspace: Workspace, call: Namespace) -> int:
    found = inspecting.status(workspace)
    if call.format == "json":
        print_json(found)
        return 0
    partitions = found["partitions"]
    states = ", ".join(f"{count:,} {state}" for state, count in sorted(Counter(p["state"] for p in partitions).items()))
    print(f"Workspace   {found['home']}\nMLflow      {found['tracking_uri']}\nPartitions  {states or 'none'}")
    for partition in partitions:
        partition["quality"] = ", ".join(f"{check} {count:,}" for check, count in partition["quality"].items())
        partition["depth"] = partition["depth"] or "all"
    _print_table(partitions, "venue symbol date data feed depth events state quality")
    for model in found["models"]:
        model["champion"] = model["champion"] or "none"
    _print_table(found["models"], "study venue data labels model_uri state champion trained_until")
    set_aside = [f"{p['venue']}:{p['symbol']} {p['date']}: {note}" for p in partitions for note in p["set_aside"]]
    failed = [f"failed in {failure['stage']}: {failure['message']}" for failure in found["failures"]]
    for lines in filter(None, (set_aside, failed)):
        print("", *lines, sep="\n")
    return 0


def _print_table(rows: list[dict[str, Any]], columns: str) -> None:
    if rows:
        print("", *aligned(columns.split(), [[row[name] for name in columns.split()] for row in rows]), sep="\n")
