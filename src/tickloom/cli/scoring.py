"""``tickloom score``: the lake's new partitions, single orders, or a growing file."""

import json
import math
import sys
from argparse import Namespace

from tickloom.cli.output import finish
from tickloom.cli.pipeline import finish_study, read_options, working
from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.tasks.studies import build_for, select_studies
from tickloom.venues import iso_time
from tickloom.workspace import Workspace

_OF_A_FILE = ("every", "idle", "model", "feed", "mapping", "tz", "encoding", "date_order")
_OF_A_PLACE = ("venue", "symbol", "date")


def score(workspace: Workspace, call: Namespace) -> int:
    (study,) = select_studies([call.study])
    if study.name != "spoofing" and (call.follow or call.order):
        raise UsageError("--follow and --order are for the spoofing study")
    if call.follow:
        return _follow(workspace, call)
    for name in (name for name in (*_OF_A_FILE, *_OF_A_PLACE * (not call.order)) if getattr(call, name)):
        raise UsageError(f"--{name.replace('_', '-')} goes with --follow{' or --order' * (name in _OF_A_PLACE)}")
    with working(workspace) as workers:
        built = build_for(workspace, [study], workers)
        if not call.order:
            return finish_study(built, study.score(workspace), call)
        from tickloom.tasks.spoofing.order import score_orders

        where = ReadOptions(venue=call.venue, symbols=tuple(call.symbol), date=call.date)
        return finish([built, score_orders(workspace, call.order, where)], call.format)


def _follow(workspace: Workspace, call: Namespace) -> int:
    """Print JSON lines. Nothing is written to the workspace, so the nightly run can go on beside it."""
    from tickloom.tasks.spoofing.live import checked_interval, follow_file

    every, idle = checked_interval(call.every or "10s"), call.idle or math.inf
    for item in follow_file(workspace, call.follow, read_options(workspace, call), every, idle, call.model):
        if isinstance(item, str):
            print(f"note: {item}", file=sys.stderr, flush=True)
            continue
        venue, uri, scores = item
        for own in scores:
            drivers = None if own.drivers is None else [driver._asdict() for driver in own.drivers]
            print(
                json.dumps(
                    {"venue": venue, **own._asdict(), "ts": iso_time(own.ts), "drivers": drivers, "model_uri": uri}
                )
            )
        sys.stdout.flush()
    return 0
