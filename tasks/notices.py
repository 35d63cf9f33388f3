"""Give a night's Prefect run a page that links to its results."""

import html
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import mlflow
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.nights import RunLink
from tickloom.outcome import Outcome
from tickloom.tasks import tracking
from tickloom.tasks.webhook import MOST_FAILURES
from tickloom.workspace import Workspace


def _as_text(text: str) -> str:
    """Escape what Markdown would read as more than text."""
    escaped = html.escape(text, quote=False).replace("\n", " ")
    return re.sub(r"[\\`*_\[\]()!|~]", lambda mark: f"&#{ord(mark[0])};", escaped)


def _run_of_report(workspace: Workspace, report: Path) -> str:
    """Keep each new report in MLflow, where a browser can reach it."""
    kept = read_json(workspace.state / "report_run.json") or {}
    version = report.stat().st_mtime_ns
    if kept.get("version") == version and tracking.has_run(workspace, kept["run_id"]):
        return str(kept["run_id"])
    with tracking.run(workspace, "reports", str(flow_run.get_name()), {"kind": "report"}) as run_id:
        mlflow.log_artifact(str(report))
    write_json(workspace.state / "report_run.json", {"version": version, "run_id": run_id})
    return run_id


def _runs(workspace: Workspace, outcomes: Sequence[Outcome]) -> Iterator[RunLink]:
    for outcome in outcomes:
        if outcome.stage == "report" and "path" in outcome.facts:
            path = str(outcome.facts["path"])
            page = tracking.page_of(workspace, _run_of_report(workspace, Path(path)))
            yield RunLink(title="The report", state=f"also at {path}", page=f"{page}/artifacts/report.html")
        for status in outcome.statuses:
            if status.run_id:
                title = status.model_uri or f"backtest {status.about['strategy']}"
                yield RunLink(title=title, state=status.state, page=tracking.page_of(workspace, status.run_id))


def link_results(workspace: Workspace, outcomes: Sequence[Outcome]) -> list[RunLink]:
    """Give the flow run a page of links to its MLflow runs, and return them."""
    runs = list(_runs(workspace, outcomes))[::-1]
    server = workspace.mlflow_address
    failures = [f"- {_as_text(failure)}" for outcome in outcomes for failure in outcome.failures][:MOST_FAILURES]
    lines = [
        "## Results",
        *(f"- [{_as_text(run['title'])}]({server}{run['page']}): {_as_text(run['state'])}" for run in runs),
        *(["", "## Failures", *failures] if failures else ()),
    ]
    create_markdown_artifact("\n".join(lines), key="tickloom-results", description="The report and the MLflow runs")
    return runs
