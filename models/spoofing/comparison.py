"""Turn the predictions of a part's variants into one table, beside the baselines."""

import statistics
from dataclasses import dataclass
from typing import Any

import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL
from tickloom.lake.records import StoredRecord
from tickloom.models.metrics import class_scores, classification_scores, interval, resampled_aucs
from tickloom.models.significance import confidence_set, pairwise_tests
from tickloom.models.spoofing.dataset import SIDES
from tickloom.models.spoofing.evaluation import BASELINES, BLOCK_MINUTES, blocks_of
from tickloom.models.spoofing.variants import Variant
from tickloom.models.spoofing.walk import FoldResult, join_folds
from tickloom.venues import MINUTE

CUT = 0.5  # a model says "positive" at or above this, as in the paper's tables
SET_LEVEL = 0.1
_BLOCK_TICKS = BLOCK_MINUTES * MINUTE // CLOCK_INTERVAL
_LEAST_BLOCKS = 5
_KEYS = ["ts", "symbol", "side"]


@dataclass(frozen=True)
class Comparison(StoredRecord):
    """``skipped`` lists variants and folds that gave no scores. ``tests`` are Diebold and Mariano's, for models."""

    folder, named_by = "spoofing/comparisons", ("venue", "part")

    venue: str
    part: str
    label_source: str
    days: list[str]
    members: list[str]
    profile: str
    rows: list[dict[str, Any]]
    skipped: list[str]
    tests: list[dict[str, Any]]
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
        frames = [frame for frame in map(join_folds, self.days) if frame is not None]
        return pl.concat(frames).drop_nulls("label").sort(_KEYS) if frames else None

    def skips(self) -> list[str]:
        reasons = [result.skipped for result in self.folds if result.skipped]
        return (
            [f"{self.variant.title}: {len(reasons)} of {len(self.folds)} folds skipped; {reasons[-1]}"]
            if reasons
            else []
        )

    def about(self) -> dict[str, Any]:
        fitted = [result for result in self.folds if result.training]
        return {
            "name": self.variant.name,
            "title": self.variant.title,
            "folds": len(fitted),
            "fit_seconds": statistics.median(result.fit_seconds for result in fitted),
            "features": statistics.median(len(result.features) for result in fitted),
        }


def tabulate(part: str, trials: list[VariantRun], seed: int) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return a part's rows and pairwise tests. But for validation schemes, all are scored on the same rows."""
    scored = [(trial, frame) for trial in trials if (frame := trial.predictions()) is not None]
    if not scored:
        reasons = [skip for trial in trials for skip in trial.skips()]
        raise NotEnoughDataError(reasons[0] if reasons else "the book is never two-sided in the study's hours")
    if part == "validation":
        return [_validation_row(trial, frame, scored[0], seed) for trial, frame in scored], []
    common = scored[0][1].select(_KEYS)
    for _, frame in scored:
        common = common.join(frame, on=_KEYS, how="semi")
    scored = [(trial, frame.join(common, on=_KEYS, how="semi", maintain_order="left")) for trial, frame in scored]
    if common.is_empty():
        raise NotEnoughDataError("no test row has a label and a score from every variant")
    if part == "sides":
        return [row for side in SIDES for row in _rows_of_side(scored, side, seed)], []
    rows = _rows(scored, seed)
    if part != "models":
        return rows, []
    losses = {trial.variant.name: _loss(frame, "probability") for trial, frame in scored}
    losses |= {name: _loss(scored[0][1], name) for name in BASELINES}
    rows.sort(key=lambda row: -(row["roc_auc"] or 0))
    if len(losses["constant"]) < _LEAST_BLOCKS * _BLOCK_TICKS:
        return rows, []
    p_values = confidence_set(losses, _BLOCK_TICKS, seed)
    ranked = {row["name"]: losses[row["name"]] for row in rows}
    return [row | {"set_p": p_values[row["name"]]} for row in rows], pairwise_tests(ranked, _BLOCK_TICKS)


def _rows(scored: list[tuple[VariantRun, pl.DataFrame]], seed: int) -> list[dict[str, Any]]:
    rows = [trial.about() | _scores(frame, "rtsp", seed) for trial, frame in scored]
    return rows + [
        {"name": name, "title": title} | _scores(scored[0][1], name, seed) for name, title in BASELINES.items()
    ]


def _rows_of_side(scored: list[tuple[VariantRun, pl.DataFrame]], side: str, seed: int) -> list[dict[str, Any]]:
    rows = _rows([(trial, frame.filter(side=side)) for trial, frame in scored], seed)
    return [
        row | {"name": f"{side}_{row['name']}", "title": f"{side.capitalize()} side. {row['title']}"} for row in rows
    ]


def _validation_row(
    trial: VariantRun, frame: pl.DataFrame, first: tuple[VariantRun, pl.DataFrame], seed: int
) -> dict[str, Any]:
    """Schemes test different rows, so each is also scored on those that walk-forward tests."""
    same = frame.join(first[1], on=_KEYS, how="semi") if first[0].variant.scheme == "walk_forward" else frame.clear()
    by_fold = [_auc(own.predictions.drop_nulls("label"), "rtsp") for own in trial.folds if own.predictions is not None]
    return (
        trial.about()
        | _scores(frame, "rtsp", seed)
        | {
            "same_rows_auc": _auc(same, "rtsp"),
            "recent_rate_auc": _auc(frame, "recent_rate"),
            "least_fold_auc": min((auc for auc in by_fold if auc is not None), default=None),
            "most_fold_auc": max((auc for auc in by_fold if auc is not None), default=None),
        }
    )


def _auc(rows: pl.DataFrame, column: str) -> float | None:
    scores = rows[column].to_numpy()
    return classification_scores(rows["label"].to_numpy(), scores, scores >= CUT)["roc_auc"]


def _scores(rows: pl.DataFrame, column: str, seed: int) -> dict[str, Any]:
    """A baseline says "positive" above the constant. A model's Brier score is that of its probability."""
    labels, scores = rows["label"].to_numpy(), rows[column].to_numpy()
    alarms = scores > rows["constant"].to_numpy() if column in BASELINES else scores >= CUT
    chances = scores if column in BASELINES else rows["probability"].to_numpy()
    return (
        classification_scores(labels, scores, alarms)
        | class_scores(labels, alarms)
        | {
            "brier": float(((chances - labels) ** 2).mean()),
            "roc_auc_interval": interval(resampled_aucs(labels, scores, blocks_of(rows), seed)),
            "rows": rows.height,
            "positives": int(labels.sum()),
        }
    )


def _loss(rows: pl.DataFrame, column: str) -> Floats:
    """Average the squared error over each tick, since its symbols and sides move together."""
    by_tick = rows.group_by("ts").agg(loss=((pl.col(column) - pl.col("label")) ** 2).mean())
    return by_tick.sort("ts")["loss"].to_numpy()
