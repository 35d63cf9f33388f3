"""What the latest training and tuning of a user's study on a venue found."""

from dataclasses import dataclass
from typing import ClassVar, NotRequired, TypedDict

from tickloom.lake.records import ModelRecord, StoredRecord
from tickloom.models.search import Parameters
from tickloom.models.user.evaluation import Evaluation


class FoldSummary(TypedDict):
    """A fold has its ``scores`` by forecast, or the reason why it was ``skipped``."""

    train_start: int
    test_start: int
    test_end: int
    skipped: NotRequired[str]
    trained_rows: NotRequired[int]
    tested_rows: NotRequired[int]
    scores: NotRequired[dict[str, float | None]]
    parameters: NotRequired[Parameters]


class LeftOut(TypedDict):
    """Of all ``rows``, those that the model cannot take, and those with no label to learn from or to score."""

    rows: int
    missing_feature: int
    missing_label: int
    by_feature: dict[str, int]


@dataclass(frozen=True)
class StudyRecord(ModelRecord):
    """``label`` is the label's meaning, and ``model`` the estimator as it prints."""

    folder: ClassVar[str] = "studies"
    named_by: ClassVar[tuple[str, ...]] = ("study", "venue")
    study: str
    venue: str
    label: str
    model: str
    features: list[str]
    folds: list[FoldSummary]
    evaluation: Evaluation
    left_out: LeftOut

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue}


@dataclass(frozen=True)
class StudyTuning(StoredRecord):
    """``parameters`` hold for the ``definition`` that was tuned, and for fits after ``until``."""

    folder: ClassVar[str] = "studies/tuning"
    named_by: ClassVar[tuple[str, ...]] = ("study", "venue")
    study: str
    venue: str
    definition: str
    until: int
    parameters: Parameters
