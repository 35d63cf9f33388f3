"""The report stage."""

from tickloom.report.page import write_report
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.progress import progress
from tickloom.tasks.spoofing.cohort import stale_venues
from tickloom.workspace import Workspace


def report(workspace: Workspace) -> Outcome:
    with progress("Writing the report"):
        path = write_report(workspace, stale_venues(workspace))
    return Outcome("report", [str(path)], {"path": str(path)})
