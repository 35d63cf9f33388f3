"""The report stage."""

from functools import partial

from tickloom.code.version import code_version, files_version
from tickloom.faults import Failure, attempt
from tickloom.feeds.known_members import MEMBERS_FILE
from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.files import read_footer
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.known_footers import FOOTERS_FILE
from tickloom.lake.layout import Lake
from tickloom.lake.nights import NIGHT_FILE
from tickloom.lake.s3 import version_of
from tickloom.lake.sources import standing_warnings
from tickloom.outcome import Outcome
from tickloom.report import backtests
from tickloom.report.page import PAGE, write_report
from tickloom.review.attention import attention
from tickloom.sql.connection import read_once, write_views
from tickloom.studies.finding import Registry
from tickloom.studies.registry import BUILT_IN
from tickloom.studies.views import connect
from tickloom.tasks.progress import progress
from tickloom.tasks.status import model_statuses
from tickloom.verdicts.store import verdict_files
from tickloom.workspace import Workspace

_MADE_FROM = "report.json"
_OFTEN_READ = ("partitions", "backtests", "round_trips", "opportunities")
_MOST_COPIED_BYTES = 50_000_000  # of a table's files
_NOT_SHOWN = ("report", "serve", "monitoring", FOOTERS_FILE, MEMBERS_FILE, NIGHT_FILE)  # of the files of the state


def report(workspace: Workspace, registry: Registry, *, always: bool = False) -> Outcome:
    """Write the report if anything that it shows has changed."""
    path = workspace.reports / PAGE
    outcome = Outcome("report", [str(path)], {"path": str(path)})
    with progress("Writing the report"):
        stale = sorted(model.model_uri for model in model_statuses(workspace, registry) if model.state == "stale")
        settings = workspace.settings.model_dump(exclude={"run", "services", "monitoring", "retention"})
        digest = fingerprint(_contents(workspace, registry), stale, settings)
        if always or not path.exists() or read_json(workspace.state / _MADE_FROM) != digest:
            _write(workspace, registry, stale, outcome)
            write_json(workspace.state / _MADE_FROM, None if outcome.failures else digest)
        write_views(workspace, BUILT_IN)
    return outcome


def _write(workspace: Workspace, registry: Registry, stale: list[str], outcome: Outcome) -> None:
    with connect(workspace) as connection:
        for view in filter(partial(_is_small, Lake(workspace.lake)), _OFTEN_READ):
            attempt(read_once, connection, view)  # a damaged file is for the section that needs it to report
        sections = list(backtests.sections(workspace, connection))
        for study in registry.studies.values():
            found = attempt(lambda study: list(study.sections(workspace, connection)), study)
            if isinstance(found, Failure):
                outcome.fail(f"the report's section on {study.name}", found)
            else:
                sections += found
        write_report(workspace, connection, sections, stale, attention(workspace))


def _is_small(lake: Lake, table: str) -> bool:
    sizes = (version_of(lake.path(table, partition))[0] for partition in lake.partitions(table))
    return sum(sizes) <= _MOST_COPIED_BYTES


def _contents(workspace: Workspace, registry: Registry) -> list[object]:
    lake = Lake(workspace.lake)
    studies = registry.studies.values()
    tables = [
        "partitions",
        "fixes",
        *(table for study in studies for table in study.result_tables + study.joint_tables),
    ]
    records = [path for path in workspace.state.rglob("*.json") if not path.name.startswith(_NOT_SHOWN)]
    lists = [path for folder in (lake.promotions, lake.flag_lists) for path in folder.glob("*.parquet")]
    sections = dict.fromkeys(type(study).sections for study in studies)
    return [
        code_version(write_report, attention, backtests.sections, *sections),
        files_version("report/templates/*"),
        sorted((str(path), path.stat().st_mtime_ns) for path in records),
        [read_footer(lake.path(table, partition)) for table in tables for partition in lake.partitions(table)],
        sorted((path.name, path.stat().st_size) for path in lists),
        sorted(verdict_files(workspace)),
        standing_warnings(lake),
    ]
