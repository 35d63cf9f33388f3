"""Do something for each venue of the spoofing study."""

from collections.abc import Callable, Sequence
from typing import Any

from tickloom.errors import UsageError
from tickloom.models.spoofing.ensemble import check_members
from tickloom.settings import MODEL_NAMES, check_model
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.spoofing.cohort import Cohort, find_cohorts
from tickloom.workspace import Workspace


def for_each_cohort(workspace: Workspace, stage: str, work: Callable[[Cohort, Outcome], dict[str, Any]]) -> Outcome:
    check_members(workspace.settings.spoofing)
    cohorts, notes = find_cohorts(workspace)
    summary = [] if cohorts else ["skipped: the lake has no built order-by-order data"]
    return work_through("spoofing", cohorts, work, Outcome(stage, summary, notes=notes))


def checked_models(workspace: Workspace, names: Sequence[str]) -> tuple[str, ...]:
    """Check the models that a command names."""
    try:
        models = tuple(dict.fromkeys(check_model(name, MODEL_NAMES) for name in names))
    except ValueError as error:
        raise UsageError(f"--model: {error}") from None
    check_members(workspace.settings.spoofing.model_copy(update={"members": models}))
    return models
