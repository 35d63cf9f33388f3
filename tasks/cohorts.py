"""What the studies share about a venue's partitions: histories, model names, and working through venues."""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import islice, pairwise, takewhile
from typing import Any, NamedTuple, Protocol, TypeVar

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.lake.fingerprint import fingerprint
from tickloom.settings import check_model
from tickloom.tasks.faults import Failure, attempt, log_trace
from tickloom.tasks.outcome import Outcome

LONGEST_BREAK = datetime.timedelta(days=30)  # days further apart are not each other's history


class Registered(NamedTuple):
    """A model is stale when its inputs, settings or code have changed since it was trained."""

    venue: str
    labels: str | None
    model_uri: str
    is_stale: bool
    trained_until: int


class Described(Protocol):
    @property
    def about(self) -> dict[str, Any]:
        """The facts that name it, the chief one first."""


AnyCohort = TypeVar("AnyCohort", bound=Described)


def history_of(day: datetime.date, days: Sequence[datetime.date], count: int) -> list[datetime.date]:
    """Go back over the rising ``days`` before a day, up to a long break."""
    steps = pairwise([day, *(each for each in reversed(days) if each < day)])
    unbroken = takewhile(lambda step: step[0] - step[1] <= LONGEST_BREAK, steps)
    return [earlier for _, earlier in islice(unbroken, count)]


def model_name(study: str, *parts: str) -> str:
    """Spell a name that MLflow accepts, and that no other parts share."""
    plain = ((re.sub(r"[^A-Za-z0-9_.-]", "_", part), part) for part in parts)
    return "-".join([study, *(own if own == part else f"{own}-{fingerprint(part)[:6]}" for own, part in plain)])


def named_models(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Check the models that a command names."""
    try:
        return list(dict.fromkeys(check_model(name, known) for name in names))
    except ValueError as error:
        raise UsageError(f"--model: {error}") from None


def work_through(
    study: str,
    cohorts: Sequence[AnyCohort],
    work: Callable[[AnyCohort, Outcome], dict[str, Any]],
    outcome: Outcome,
    key: str = "models",
) -> Outcome:
    """Do ``work`` for each, so that one's lack of data or fault does not stop the others.

    It may add lines to the outcome, and returns its facts with a ``status``.
    """

    def work_or_skip(cohort: AnyCohort) -> dict[str, Any]:
        try:
            return work(cohort, outcome)
        except NotEnoughDataError as error:
            outcome.summary.append(f"{cohort}: skipped, {error}")
            return {"status": "skipped", "reason": str(error)}

    outcome.facts[key] = []
    for cohort in cohorts:
        facts = attempt(work_or_skip, cohort)
        log_trace(facts)
        if isinstance(facts, Failure):
            outcome.failures.append(f"{study} on {next(iter(cohort.about.values()))}: {facts.message}")
            outcome.is_transient |= facts.is_transient
            facts = {"status": "failed", "reason": outcome.failures[-1]}
        outcome.facts[key].append(cohort.about | facts)
    return outcome
