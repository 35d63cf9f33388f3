"""Do something for each venue of the spoofing study."""

from collections.abc import Callable, Sequence
from typing import Any

from tickloom.models.spoofing.ensemble import check_members
from tickloom.settings import MODEL_NAMES
from tickloom.tasks.cohorts import named_models, work_through
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.spoofing.cohort import Cohort, find_cohorts
from tickloom.workspace import Workspace


def cohorts_for(workspace: Workspace, stage: str) -> tuple[list[Cohort], Outcome]:
    """Return the cohorts, and a stage's outcome that tells what was left out."""
    check_members(workspace.settings.spoofing)
    cohorts, notes = find_cohorts(workspace)
    return cohorts, Outcome(
        stage, [] if cohorts else ["skipped: the lake has no built order-by-order data"], notes=notes
    )


def for_each_cohort(workspace: Workspace, stage: str, work: Callable[[Cohort, Outcome], dict[str, Any]]) -> Outcome:
    cohorts, outcome = cohorts_for(workspace, stage)
    return work_through("spoofing", cohorts, work, outcome)


def checked_models(workspace: Workspace, names: Sequence[str]) -> tuple[str, ...]:
    models = tuple(named_models(names, MODEL_NAMES))
    check_members(workspace.settings.spoofing.model_copy(update={"members": models}))
    return models
