"""``tickloom score``: the lake's new partitions, single orders, or a growing file."""

import json
import math
import sys
from argparse import Namespace
from functools import partial

from tickloom.cli.common import for_each_study, read_options, working
from tickloom.cli.output import finish
from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.studies.finding import find_studies
from tickloom.studies.spoofing import SpoofingStudy
from tickloom.tasks.build import build_for
from tickloom.venues import iso_time
from tickloom.workspace import Workspace

_OF_A_FILE = ("every", "idle", "model", "feed", "mapping", "tz", "encoding", "date_order")
_OF_A_PLACE = ("venue", "symbol", "date")


def score(workspace: Workspace, call: Namespace) -> int:
    registry = find_studies(workspace, [call.study])
    spoofing = next((study for study in registry.selected if isinstance(study, SpoofingStudy)), None)
    if spoofing is None and (call.follow or call.order):
        raise UsageError("--follow and --order are for the spoofing study")
    if call.follow:
        return _follow(workspace, call)
    _refuse_stray_flags(call)
    from tickloom.tasks import scoring
    from tickloom.tasks.spoofing.order import score_orders

    with working(workspace) as runner:
        if not (spoofing and call.order):
            return finish(for_each_study(runner, registry, "score", partial(scoring.score, runner)), call.format)
        built, _ = build_for(runner, registry)
        where = ReadOptions(venue=call.venue, symbols=tuple(call.symbol), date=call.date)
        return finish([built, score_orders(workspace, spoofing, call.order, where)], call.format)


def _refuse_stray_flags(call: Namespace) -> None:
    for name in _OF_A_FILE:
        if getattr(call, name):
            raise UsageError(f"--{name.replace('_', '-')} goes with --follow")
    for name in _OF_A_PLACE:
        if getattr(call, name) and not call.order:
            raise UsageError(f"--{name} goes with --follow or --order")


def _follow(workspace: Workspace, call: Namespace) -> int:
    """Print JSON lines. Nothing is written to the workspace, so the nightly run can go on beside it."""
    from tickloom.tasks.spoofing.live import checked_interval, follow_file

    every = checked_interval(call.every or "10s")
    options = read_options(workspace, call)
    for item in follow_file(workspace, call.follow, options, every, call.idle or math.inf, call.model):
        if isinstance(item, str):
            print(f"note: {item}", file=sys.stderr, flush=True)
            continue
        venue, uri, scores = item
        for score in scores:
            drivers = None if score.drivers is None else [driver._asdict() for driver in score.drivers]
            line = {"venue": venue, **score._asdict(), "ts": iso_time(score.ts), "drivers": drivers, "model_uri": uri}
            print(json.dumps({key: None if _is_nan(value) else value for key, value in line.items()}))
        sys.stdout.flush()
    return 0


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)
