"""Walk through a test day, and turn predictions into each partition's rows."""

import dataclasses
import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import FEATURES
from tickloom.lake.files import read_frame, write_scratch
from tickloom.lake.frames import schema_of
from tickloom.models.drift import drift
from tickloom.models.splits import Fold
from tickloom.models.spoofing.columns import DRIFT_TABLE
from tickloom.models.spoofing.episodes import with_episodes
from tickloom.models.spoofing.evaluation import score_forecasts
from tickloom.models.spoofing.record import FoldSummary
from tickloom.models.spoofing.walk import FoldResult, join_folds, plan_folds, run_fold, shuffle_labels
from tickloom.settings import SpoofingSettings
from tickloom.studies.group import Executor, Output
from tickloom.studies.spoofing.days import SymbolDay, VenueDays
from tickloom.studies.spoofing.rows import load_ticks


class WalkedDay(NamedTuple):
    """A day's predictions, if any fold could be fitted, and a summary of each fold.

    ``fitted`` has the folds with their models, if the day has more symbols to forecast.
    """

    predictions: pl.DataFrame | None
    folds: list[FoldSummary]
    fitted: list[FoldResult]


def walk_day(venue: VenueDays, date: datetime.date, executor: Executor, shuffled: bool = False) -> WalkedDay:
    rows = load_ticks(venue, venue.window(date), tested=date)
    folds = plan_folds(rows, venue.hours_on(date), venue.settings)
    if shuffled:
        rows = shuffle_labels(rows, venue.settings.seed)
    with executor.scratch_folder() as scratch:
        rows_file = scratch / "rows.parquet"
        write_scratch(rows_file, rows)
        has_rest = len(venue.judged_on(date)) < len(venue.on(date))
        jobs = [
            partial(_run_fold, rows_file, fold, venue.settings_at(fold.test_start, date), has_rest) for fold in folds
        ]
        del rows
        results = executor.run(f"Walking through {venue.venue} {date}", jobs, f"a fold of {date}")
    predictions = predictions_of(results, date)
    fitted = [dataclasses.replace(result, predictions=None) for result in results if result.model]
    return WalkedDay(predictions, [_summary(result, predictions) for result in results], fitted)


def predictions_of(results: list[FoldResult], date: datetime.date) -> pl.DataFrame | None:
    predictions = join_folds(results)
    return None if predictions is None else predictions.with_columns(date=date, method=pl.lit("walk_forward"))


def _run_fold(rows_file: Path, fold: Fold, settings: SpoofingSettings, keep_model: bool) -> FoldResult:
    return run_fold(read_frame(rows_file), fold, settings, keep_model)


def _summary(result: FoldResult, predictions: pl.DataFrame | None) -> FoldSummary:
    summary = dataclasses.asdict(result.fold) | {"skipped": result.skipped}
    if predictions is not None and result.training is not None:
        tested = result.fold.test(predictions)
        summary |= {
            "training": dataclasses.asdict(result.training),
            "rows": tested["label"].count(),
            "positives": int(tested["label"].sum()),
            "threshold": tested["threshold"][0],
            "features": result.features,
            "forecasts": score_forecasts(tested),
        }
    return cast(FoldSummary, summary)


def joined(frames: Sequence[pl.DataFrame | None], folds: Sequence[FoldSummary]) -> pl.DataFrame:
    """Put days' predictions together, or say why there are none."""
    present = [frame for frame in frames if frame is not None]
    if not present:
        reason = f"in the last, {folds[-1]['skipped']}" if folds else "the book is never two-sided in the study's hours"
        raise NotEnoughDataError(f"no fold could be fitted: {reason}")
    return pl.concat(present, how="diagonal_relaxed")


def outputs_of_date(
    venue: VenueDays, window: Sequence[SymbolDay], date: datetime.date, predictions: pl.DataFrame | None
) -> list[Output]:
    """Give the date's partitions in a window their rows."""
    if predictions is None:
        return []
    rows = load_ticks(venue, window, sequences=False)[["symbol", "side", "ts", *FEATURES, *venue.added]]
    is_tested = pl.col("ts") >= predictions.select(pl.col("ts").min()).to_series()
    trained = rows.filter(~is_tested)
    tested = rows.filter(is_tested)
    days = [day for day in window if day.date == date]
    return [output for day in days for output in outputs_of(venue, day, predictions, trained, tested)]


def outputs_of(
    venue: VenueDays, day: SymbolDay, predictions: pl.DataFrame, trained: pl.DataFrame, scored: pl.DataFrame
) -> list[Output]:
    """Drift compares the symbol's scored rows with its training rows, or with all of those if it has none."""
    trained_on_symbol = trained.filter(symbol=day.symbol)
    before = (trained_on_symbol if trained_on_symbol.height else trained).filter(side="buy")
    after = scored.filter(symbol=day.symbol, side="buy")
    features = [*FEATURES, *venue.added]
    drifted = pl.DataFrame(list(drift(before[features], after[features])), schema_of(DRIFT_TABLE))
    rows = with_episodes(predictions.filter(symbol=day.symbol)).with_columns(label_source=pl.lit(venue.label_source))
    return [Output(day.drift, drifted), Output(day.predictions, rows)]
