"""Print what the stages did: results on stdout, notes and errors on stderr."""

import json
import sys
from collections.abc import Sequence
from typing import Any

from tickloom.tasks.outcome import Outcome

_MAX_NOTES = 20


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, default=str))


def finish(outcomes: Sequence[Outcome], output_format: str | None) -> int:
    """Print the closing summary and return the exit code."""
    notes = [note for outcome in outcomes for note in outcome.notes]
    failures = [failure for outcome in outcomes for failure in outcome.failures]
    for note in notes[:_MAX_NOTES]:
        print(f"note: {note}", file=sys.stderr)
    if len(notes) > _MAX_NOTES:
        print(f"note: and {len(notes) - _MAX_NOTES:,} more, which --format json lists", file=sys.stderr)
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    if output_format == "json":
        stages: dict[str, dict[str, Any]] = {}
        for outcome in outcomes:  # the studies share some stages, whose lists are joined
            own = stages.setdefault(outcome.stage, {})
            own |= {key: own[key] + value if key in own else value for key, value in outcome.facts.items()}
        print_json({"ok": not failures, **stages, "notes": notes, "failures": failures})
    else:
        width = max(len(outcome.stage) for outcome in outcomes)
        for outcome in outcomes:
            for number, line in enumerate(outcome.summary):
                print(f"{'' if number else outcome.stage:<{width}}  {line}".rstrip())
    return int(bool(failures))
