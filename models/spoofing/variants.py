"""What ``compare`` tries: each part is a list of variants of the settings, and a way to split the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import polars as pl

from tickloom.models.classifiers.catalog import ClassifierSpec
from tickloom.models.splits import Fold, cross_validation, hold_out
from tickloom.models.spoofing.forecaster import Forecaster, ScoreName
from tickloom.models.spoofing.walk import FoldResult, plan_folds, run_split
from tickloom.settings import SpoofingSettings

FOLDS = 5
# These train on rows later than those that they test.
OPTIMISTIC = {
    "blocked": "Blocked folds",
    "shuffled": "Shuffled folds",
    "stratified": "Stratified folds",
    "shuffle_split": "Shuffle-split",
}
PARTS = {
    "models": "Leaderboard",
    "history": "History and book features",
    "validation": "Validation schemes",
    "selection": "Feature selection",
    "ratios": "Class ratios",
    "weights": "Class weights",
    "sides": "Buy and sell models",
    "windows": "Retraining and windows",
}
_SELECTIONS = {
    "all": "All features",
    "lasso": "Lasso",
    "elastic_net": "Elastic net",
    "stepwise": "Stepwise logit",
    "paper": "The paper's 67",
}


@dataclass(frozen=True)
class Variant:
    """``scheme`` is ``walk_forward``, ``once`` (one fit for the whole test day), ``hold_out`` or an optimistic one.

    ``forecast`` is the one that is fitted and scored.
    """

    name: str
    title: str
    changes: dict[str, Any] = field(default_factory=dict)
    scheme: str = "walk_forward"
    forecast: ScoreName = "rtsp"

    def applied_to(self, settings: SpoofingSettings) -> SpoofingSettings:
        """Return the settings with this variant's changes."""
        alone = {"members": (), "threshold": None} if self.forecast == "risk" else {}
        return settings.model_copy(update=self.changes | alone)

    def plan(self, rows: pl.DataFrame, hours: tuple[int, int], settings: SpoofingSettings) -> list[Fold]:
        """An optimistic scheme's folds all span every row, and differ by their number."""
        times = rows["ts"].cast(pl.Int64).to_numpy()
        folds = plan_folds(rows, hours, self.applied_to(settings))
        if self.scheme == "walk_forward" or not folds:
            return folds
        if self.scheme == "once":
            return [Fold(folds[0].train_start, folds[0].test_start, hours[1])]
        whole = Fold(int(times.min()), int(times.min()), int(times.max()) + 1)
        return [hold_out(times)] if self.scheme == "hold_out" else [whole] * FOLDS

    def run(self, rows: pl.DataFrame, fold: Fold, number: int, settings: SpoofingSettings) -> FoldResult:
        """Fit and score one fold of ``plan``. ``number`` is its place in that list."""
        if self.scheme in OPTIMISTIC:
            rows = rows.drop_nulls("label")
            if min(rows["label"].sum(), (1 - rows["label"]).sum()) < FOLDS:
                return FoldResult(fold, skipped=f"a class has fewer rows than the {FOLDS} folds")
            splits = cross_validation(self.scheme, rows["label"].to_numpy(), FOLDS, settings.seed)
            train_rows, test_rows = splits[number]
            train = rows[train_rows]
            test = rows[test_rows]
        else:
            train = fold.train(rows)
            test = fold.test(rows)
        fit = Forecaster.fit if self.forecast == "risk" else Forecaster.fit_rtsp
        return run_split(fold, train, test, partial(fit, settings=self.applied_to(settings)), explain=False)


def variants_of(part: str, models: Sequence[str], classifiers: Mapping[str, ClassifierSpec]) -> list[Variant]:
    """List a part's variants. ``models`` narrows the leaderboard, and is the ensemble of the other parts."""
    if part == "models":
        alone = [Variant(name, classifiers[name].title, {"members": (name,)}) for name in models or classifiers]
        return [Variant("rtsp", "RTSP"), Variant("risk", "Risk", forecast="risk"), *alone]
    # One fit a fold is enough where the question is not calibration.
    shared: dict[str, Any] = {"calibration": "rate"}
    if models:
        shared["members"] = tuple(models)
    return [replace(variant, changes=shared | variant.changes) for variant in _VARIANTS[part]]


def _weighted(ratio: int, weight: int) -> Variant:
    changes = {"negatives_per_positive": ratio, "positive_weight": float(weight)}
    return Variant(f"ratio_{ratio}_weight_{weight}", f"1:{ratio}, positives weigh {weight}", changes, "once")


_VARIANTS = {
    "history": [
        Variant("risk", "Risk: history and book features", {"book_features": True}, forecast="risk"),
        Variant("history", "Risk: history alone", {"book_features": False}, forecast="risk"),
    ],
    "validation": [
        Variant("walk_forward", "Walk-forward"),
        Variant("hold_out", "Hold-out, last quarter", scheme="hold_out"),
        *(Variant(name, f"{title} (optimistic)", scheme=name) for name, title in OPTIMISTIC.items()),
    ],
    "selection": [Variant(name, title, {"selection": name}) for name, title in _SELECTIONS.items()],
    "ratios": [Variant(f"ratio_{n}", f"1:{n}", {"negatives_per_positive": n}, "once") for n in range(1, 16)],
    "weights": [
        *(_weighted(*pair) for pair in ((1, 1), (2, 1), (2, 2), (2, 10), (2, 500), (10, 1), (10, 10))),
        Variant("balanced_forest", "Balanced forest", {"members": ("balanced_forest",)}, "once"),
    ],
    "sides": [
        Variant("together", "One model", {"sides": "together"}),
        Variant("apart", "Two models", {"sides": "apart"}),
    ],
    "windows": [
        Variant(f"{window}_{minutes}", f"{minutes} minutes, {window}", {"retrain_minutes": minutes, "window": window})
        for minutes in (10, 30, 60)
        for window in ("expanding", "rolling")
    ],
}
