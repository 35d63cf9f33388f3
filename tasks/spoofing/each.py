"""Do something for each venue, so that one's lack of data or fault does not stop the others."""

from collections.abc import Callable, Sequence
from typing import Any

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.models.spoofing.ensemble import check_members
from tickloom.settings import check_model
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.spoofing.cohort import Cohort, find_cohorts
from tickloom.tasks.workers import Failure, attempt, log_trace
from tickloom.venues import origin
from tickloom.workspace import Workspace

Work = Callable[[Cohort, Outcome], dict[str, Any]]


def for_each_cohort(workspace: Workspace, stage: str, work: Work) -> Outcome:
    """``work`` may add lines to the outcome, and returns its facts with a ``status``."""
    check_members(workspace.settings.spoofing)
    cohorts, notes = find_cohorts(workspace)
    outcome = Outcome(stage, facts={"models": []}, notes=notes)
    if not cohorts:
        outcome.summary.append("skipped: the lake has no built order-by-order data")
    for cohort in cohorts:
        facts = attempt(_work_or_skip, work, cohort, outcome)
        log_trace(facts)
        if isinstance(facts, Failure):
            outcome.failures.append(f"spoofing on {cohort.venue}: {facts.message}")
            facts = {"status": "failed", "reason": outcome.failures[-1]}
        about = {"venue": cohort.venue, "data": origin(cohort.venue), "labels": cohort.label_source}
        outcome.facts["models"].append(about | facts)
    return outcome


def _work_or_skip(work: Work, cohort: Cohort, outcome: Outcome) -> dict[str, Any]:
    try:
        return work(cohort, outcome)
    except NotEnoughDataError as error:
        outcome.summary.append(f"{cohort}: skipped, {error}")
        return {"status": "skipped", "reason": str(error)}


def checked_models(workspace: Workspace, names: Sequence[str]) -> tuple[str, ...]:
    """Check the models that a command names."""
    try:
        models = tuple(dict.fromkeys(map(check_model, names)))
    except ValueError as error:
        raise UsageError(f"--model: {error}") from None
    check_members(workspace.settings.spoofing.model_copy(update={"members": models}))
    return models
