"""The report stage."""

from tickloom.report.page import write_report
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.progress import progress
from tickloom.tasks.studies import select_studies
from tickloom.workspace import Workspace


def report(workspace: Workspace) -> Outcome:
    with progress("Writing the report"):
        models = (model for study in select_studies() for model in study.registered(workspace))
        path = write_report(workspace, {model.model_uri for model in models if model.is_stale})
    return Outcome("report", [str(path)], {"path": str(path)})
