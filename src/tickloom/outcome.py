"""What a stage did, for people and for programs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

from tickloom.errors import NotEnoughDataError
from tickloom.faults import Failure, attempt, log_trace

SKIPPED = "skipped"
FAILED = "failed"
_LATE_STAGES = {"score": 1, "backtest": 2, "report": 3, "retention": 4}
Result = TypeVar("Result")


@dataclass(frozen=True)
class Status:
    """How a stage ended for one model or strategy. ``about`` names it, and ``details`` go to JSON as they are."""

    state: str
    details: Mapping[str, object] = field(default_factory=dict)
    model_uri: str | None = None
    run_id: str | None = None
    reason: str | None = None
    about: Mapping[str, str] = field(default_factory=dict)

    def as_json(self) -> dict[str, object]:
        fields = {"status": self.state, "reason": self.reason, "model_uri": self.model_uri, "run_id": self.run_id}
        return {**self.about, **{key: value for key, value in fields.items() if value is not None}, **self.details}


class Subject(Protocol):
    """A model or strategy that a stage works on. Its ``str`` starts its lines."""

    @property
    def about(self) -> Mapping[str, str]:
        """The facts that name it, the chief one first."""


AnySubject = TypeVar("AnySubject", bound=Subject)


@dataclass
class Outcome:
    """``summary`` has the closing lines, ``facts`` the same for JSON, and ``notes`` what the user should know.

    ``warnings`` say what looks wrong though nothing failed.
    JSON lists the ``statuses`` under the key ``listed_as``.
    """

    stage: str
    summary: list[str] = field(default_factory=list)
    facts: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    is_transient: bool = False  # some failure may not come again
    is_fatal: bool = False  # nothing that depends on it can run
    statuses: list[Status] = field(default_factory=list)
    listed_as: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def is_all_skipped(self) -> bool:
        return all(status.state == SKIPPED for status in self.statuses)

    def as_json(self) -> dict[str, object]:
        if self.listed_as is None:
            return self.facts
        return {self.listed_as: [status.as_json() for status in self.statuses], **self.facts}

    def fail(self, subject: str, failure: Failure) -> str:
        """Add a failure, and return its message."""
        log_trace(failure)
        self.failures.append(f"{subject}: {failure.message}")
        self.is_transient |= failure.is_transient
        return self.failures[-1]

    def attempt(self, name: str, subject: AnySubject, work: Callable[[AnySubject], Result]) -> Result | Status:
        """Do some work for a subject of the study or stage ``name``. A lack of data or a fault becomes a status."""

        def work_or_skip() -> Result | Status:
            try:
                return work(subject)
            except NotEnoughDataError as error:
                return Status(SKIPPED, reason=str(error))

        result = attempt(work_or_skip)
        if isinstance(result, Failure):
            chief_fact = next(iter(subject.about.values()))
            return Status(FAILED, reason=self.fail(f"{name} on {chief_fact}", result))
        return result

    def for_each(self, name: str, subjects: Iterable[AnySubject], work: Callable[[AnySubject], Status]) -> None:
        """Do some work for each subject, so that one's lack of data or fault does not stop the others."""
        self.listed_as = self.listed_as or "models"
        for subject in subjects:
            status = self.attempt(name, subject, work)
            if status.state == SKIPPED:
                self.summary.append(f"{subject}: skipped, {status.reason}")
            self.statuses.append(replace(status, about=subject.about))

    def merged_with(self, later: "Outcome") -> "Outcome":
        """Join two parts of one stage. Counts and lists among their facts are added."""
        facts = dict(self.facts)
        for key, value in later.facts.items():
            facts[key] = facts[key] + value if key in facts else value  # type: ignore[operator]
        return Outcome(
            self.stage,
            self.summary + later.summary,
            facts,
            list(dict.fromkeys(self.notes + later.notes)),
            list(dict.fromkeys(self.failures + later.failures)),
            self.is_transient or later.is_transient,
            self.is_fatal or later.is_fatal,
            self.statuses + later.statuses,
            self.listed_as or later.listed_as,
            list(dict.fromkeys(self.warnings + later.warnings)),
        )


def by_stage(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Merge the outcomes of each stage, in the order of their first. Scores, backtests and the report come last."""
    merged: dict[str, Outcome] = {}
    for outcome in outcomes:
        earlier = merged.get(outcome.stage)
        merged[outcome.stage] = earlier.merged_with(outcome) if earlier else outcome
    return sorted(merged.values(), key=lambda outcome: _LATE_STAGES.get(outcome.stage, 0))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
