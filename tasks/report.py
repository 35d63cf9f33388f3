"""The report stage."""

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.files import read_footer
from tickloom.lake.fingerprint import ALL_CODE, code_version, fingerprint
from tickloom.lake.layout import Lake
from tickloom.report.page import PAGE, write_report
from tickloom.sql.connection import write_views
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.progress import progress
from tickloom.tasks.studies import select_studies
from tickloom.workspace import Workspace

_MADE_FROM = "report.json"
_SHOWN_TABLES = ("partitions", "alerts", "predictions_spoofing", "predictions_fix", "fixes", "stationarity")


def report(workspace: Workspace, *, always: bool = False) -> Outcome:
    """Write the report if anything that it shows has changed."""
    path = workspace.reports / PAGE
    with progress("Writing the report"):
        stale = sorted(
            own.model_uri for study in select_studies() for own in study.registered(workspace) if own.is_stale
        )
        digest = fingerprint(_contents(workspace), stale, workspace.settings.model_dump(exclude={"run", "services"}))
        if always or not path.exists() or read_json(workspace.state / _MADE_FROM) != digest:
            write_report(workspace, stale)
            write_json(workspace.state / _MADE_FROM, digest)
        write_views(workspace)
    return Outcome("report", [str(path)], {"path": str(path)})


def _contents(workspace: Workspace) -> list[object]:
    lake, records = Lake(workspace.lake), workspace.state.rglob("*.json")
    return [
        code_version(ALL_CODE, "report/templates/*"),
        sorted(
            (str(path), path.stat().st_mtime_ns) for path in records if not path.name.startswith(("report", "serve"))
        ),
        [read_footer(lake.path(table, own)) for table in _SHOWN_TABLES for own in lake.partitions(table)],
        sorted(
            (path.name, path.stat().st_size)
            for own in (lake.promotions, lake.flag_lists)
            for path in own.glob("*.parquet")
        ),
    ]
