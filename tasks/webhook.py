"""Post what went wrong to the user's webhook, as JSON."""

import logging
from collections.abc import Sequence

import httpx

from tickloom.addresses import redact
from tickloom.lake.atomic import read_json, write_json
from tickloom.tasks.monitoring import Finding
from tickloom.workspace import Workspace

MOST_FAILURES = 20
_SECONDS = 20
_TOLD = "monitoring_told.json"
_MOST_REMEMBERED = 100_000


def call_webhook(
    workspace: Workspace, flow_run: str | None, failures: Sequence[str], findings: Sequence[Finding]
) -> str | None:
    """Post the failures, and the findings that are new. Return what went wrong, without the address, often a secret."""
    told: list[str] = read_json(workspace.state / _TOLD) or []
    new = [finding for finding in findings if not finding.keys.issubset(told)]
    if not workspace.settings.run.webhook or not (failures or new):
        return None
    shown = [redact(failure) for failure in failures[:MOST_FAILURES]]
    warnings = [finding.message for finding in new]
    heading = f"Tickloom's run {flow_run} failed:" if failures else f"Tickloom in {workspace.home} warns:"
    content = {
        "status": "failed" if failures else "warning",
        "workspace": str(workspace.home),
        "flow_run": flow_run,
        "failures": shown,
        "warnings": warnings,
        "text": "\n".join([heading, *shown, *warnings]),
    }
    logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log the address
    try:
        answer = httpx.post(workspace.settings.run.webhook, json=content, timeout=_SECONDS)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return f"the webhook could not be reached ({type(error).__name__})"
    if not answer.is_success:
        return f"the webhook answered {answer.status_code}"
    if new:
        keys = dict.fromkeys([*told, *(key for finding in new for key in sorted(finding.keys))])
        write_json(workspace.state / _TOLD, list(keys)[-_MOST_REMEMBERED:])
    return None
