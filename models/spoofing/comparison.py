"""Turn the predictions of a part's variants into one table, beside the baselines."""

import statistics
from dataclasses import dataclass
from typing import NotRequired, TypedDict, cast

import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL, SIDES
from tickloom.lake.records import StoredRecord
from tickloom.models.metrics import (
    ClassificationScores,
    ClassScores,
    Interval,
    class_scores,
    classification_scores,
    interval,
    resampled_aucs,
)
from tickloom.models.significance import PairwiseTest, confidence_set, pairwise_tests
from tickloom.models.spoofing.evaluation import BASELINES, BLOCK_MINUTES, blocks_of
from tickloom.models.spoofing.forecaster import CUT
from tickloom.models.spoofing.variants import Variant
from tickloom.models.spoofing.walk import FoldResult, join_folds
from tickloom.venues import MINUTE

SET_LEVEL = 0.1
_BLOCK_TICKS = BLOCK_MINUTES * MINUTE // CLOCK_INTERVAL
_LEAST_BLOCKS = 5
_KEYS = ["ts", "symbol", "side"]


class VariantSummary(TypedDict):
    """How many folds were fitted, and their median fit time and number of features. A baseline has none."""

    name: str
    title: str
    folds: NotRequired[int]
    fit_seconds: NotRequired[float]
    features: NotRequired[float]


class ComparisonRow(VariantSummary, ClassificationScores, ClassScores):
    """The scores of a variant or a baseline."""

    roc_auc_interval: Interval | None
    rows: int
    positives: int
    # On the leaderboard and for history, if the test period is long enough: the p-value in the model confidence set.
    set_p: NotRequired[float]
    # For validation schemes only.
    same_rows_auc: NotRequired[float | None]
    recent_rate_auc: NotRequired[float | None]
    decayed_counts_auc: NotRequired[float | None]
    least_fold_auc: NotRequired[float | None]
    most_fold_auc: NotRequired[float | None]


@dataclass(frozen=True)
class Comparison(StoredRecord):
    """``skipped`` lists variants and folds that gave no scores. ``tests`` are Diebold and Mariano's, for models."""

    folder = "spoofing/comparisons"
    named_by = ("venue", "part")

    venue: str
    part: str
    label_source: str
    days: list[str]
    members: list[str]
    profile: str
    rows: list[ComparisonRow]
    skipped: list[str]
    tests: list[PairwiseTest]
    made: str
    run_id: str = ""


@dataclass(frozen=True)
class VariantRun:
    """A variant's folds, day by day."""

    variant: Variant
    days: list[list[FoldResult]]

    @property
    def folds(self) -> list[FoldResult]:
        return [result for day in self.days for result in day]

    def predictions(self) -> pl.DataFrame | None:
        """Join the labelled predictions of all days, if any fold was fitted."""
        frames = [frame for frame in map(join_folds, self.days) if frame is not None]
        return pl.concat(frames).drop_nulls("label").sort(_KEYS) if frames else None

    def skips(self) -> list[str]:
        """Say in one line how many folds were skipped and why, or nothing if none was."""
        reasons = [result.skipped for result in self.folds if result.skipped]
        if not reasons:
            return []
        return [f"{self.variant.title}: {len(reasons)} of {len(self.folds)} folds skipped; {reasons[-1]}"]

    def about(self) -> VariantSummary:
        """Summarise the folds that were fitted."""
        fitted = [result for result in self.folds if result.training]
        return {
            "name": self.variant.name,
            "title": self.variant.title,
            "folds": len(fitted),
            "fit_seconds": statistics.median(result.fit_seconds for result in fitted),
            "features": statistics.median(len(result.features) for result in fitted),
        }


def tabulate(part: str, runs: list[VariantRun], seed: int) -> tuple[list[ComparisonRow], list[PairwiseTest]]:
    """Return a part's rows and pairwise tests. But for validation schemes, all are scored on the same rows."""
    scored = [(run, frame) for run in runs if (frame := run.predictions()) is not None]
    if not scored:
        reasons = [skip for run in runs for skip in run.skips()]
        raise NotEnoughDataError(reasons[0] if reasons else "the book is never two-sided in the study's hours")
    if part == "validation":
        return [_validation_row(run, frame, scored[0], seed) for run, frame in scored], []
    common = scored[0][1].select(_KEYS)
    for _, frame in scored:
        common = common.join(frame, on=_KEYS, how="semi")
    scored = [(run, frame.join(common, on=_KEYS, how="semi", maintain_order="left")) for run, frame in scored]
    if common.is_empty():
        raise NotEnoughDataError("no test row has a label and a score from every variant")
    if part == "sides":
        return [row for side in SIDES for row in _rows_of_side(scored, side, seed)], []
    rows = _rows(scored, seed)
    if part not in ("models", "history"):
        return rows, []
    losses = {run.variant.name: _loss(frame, "risk") for run, frame in scored}
    losses |= {name: _loss(scored[0][1], name) for name in BASELINES}
    rows.sort(key=lambda row: -(row["roc_auc"] or 0))
    if len(losses["constant"]) < _LEAST_BLOCKS * _BLOCK_TICKS:
        return rows, []
    p_values = confidence_set(losses, _BLOCK_TICKS, seed)
    ranked = {row["name"]: losses[row["name"]] for row in rows}
    for row in rows:
        row["set_p"] = p_values[row["name"]]
    return rows, pairwise_tests(ranked, _BLOCK_TICKS)


def _rows(scored: list[tuple[VariantRun, pl.DataFrame]], seed: int) -> list[ComparisonRow]:
    rows = [_row(run.about(), frame, run.variant.forecast, seed) for run, frame in scored]
    _, first_frame = scored[0]
    for name, title in BASELINES.items():
        rows.append(_row({"name": name, "title": title}, first_frame, name, seed))
    return rows


def _rows_of_side(scored: list[tuple[VariantRun, pl.DataFrame]], side: str, seed: int) -> list[ComparisonRow]:
    rows = _rows([(run, frame.filter(side=side)) for run, frame in scored], seed)
    for row in rows:
        row["name"] = f"{side}_{row['name']}"
        row["title"] = f"{side.capitalize()} side. {row['title']}"
    return rows


def _validation_row(
    run: VariantRun, frame: pl.DataFrame, first: tuple[VariantRun, pl.DataFrame], seed: int
) -> ComparisonRow:
    """Schemes test different rows, so each is also scored on those that walk-forward tests."""
    first_run, first_frame = first
    has_walk_forward = first_run.variant.scheme == "walk_forward"
    same_rows = frame.join(first_frame, on=_KEYS, how="semi") if has_walk_forward else frame.clear()
    by_fold = [fold.predictions.drop_nulls("label") for fold in run.folds if fold.predictions is not None]
    fold_aucs = [auc for rows in by_fold if (auc := _auc(rows, "rtsp")) is not None]
    row = _row(run.about(), frame, "rtsp", seed)
    row["same_rows_auc"] = _auc(same_rows, "rtsp")
    row["recent_rate_auc"] = _auc(frame, "recent_rate")
    row["decayed_counts_auc"] = _auc(frame, "decayed_counts")
    row["least_fold_auc"] = min(fold_aucs, default=None)
    row["most_fold_auc"] = max(fold_aucs, default=None)
    return row


def _auc(rows: pl.DataFrame, column: str) -> float | None:
    scores = rows[column].to_numpy()
    return classification_scores(rows["label"].to_numpy(), scores, scores >= CUT)["roc_auc"]


def _row(about: VariantSummary, rows: pl.DataFrame, column: str, seed: int) -> ComparisonRow:
    """A forecast of the real rate says "positive" above the constant. RTSP's Brier score is its probability's."""
    labels = rows["label"].to_numpy()
    scores = rows[column].to_numpy()
    alarms = scores >= CUT if column == "rtsp" else scores > rows["constant"].to_numpy()
    chances = rows["probability"].to_numpy() if column == "rtsp" else scores
    row = {
        **about,
        **classification_scores(labels, scores, alarms),
        **class_scores(labels, alarms),
        "brier": float(((chances - labels) ** 2).mean()),
        "roc_auc_interval": interval(resampled_aucs(labels, scores, blocks_of(rows), seed)),
        "rows": rows.height,
        "positives": int(labels.sum()),
    }
    return cast(ComparisonRow, row)  # mypy cannot see that unpacking gives no optional key of another type


def _loss(rows: pl.DataFrame, column: str) -> Floats:
    """Average the squared error over each tick, since its symbols and sides move together."""
    by_tick = rows.group_by("ts").agg(loss=((pl.col(column) - pl.col("label")) ** 2).mean())
    return by_tick.sort("ts")["loss"].to_numpy()
