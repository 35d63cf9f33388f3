"""Walk a model and its baselines through one test day."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.lake.frames import NANOSECONDS
from tickloom.models.splits import Fold, walk_forward
from tickloom.models.spoofing.episodes import peaks
from tickloom.models.spoofing.forecaster import Driver, Forecaster, Training
from tickloom.models.spoofing.observed import Observed
from tickloom.models.spoofing.risk import COUNTS, label_rate
from tickloom.settings import SpoofingSettings
from tickloom.venues import MINUTE

# The recent rate starts from the constant, which weighs as much as this many ticks.
_PRIOR_TICKS = 30
_CONSTANTS_SHARE = 0.2  # in the decayed counts
_DRIVER_COLUMNS = {"drivers": pl.String(), "driver_values": pl.Float64(), "driver_effects": pl.Float64()}


@dataclass(frozen=True)
class FoldResult:
    """A fold's predictions, or the reason why it has none."""

    fold: Fold
    predictions: pl.DataFrame | None = None
    training: Training | None = None
    skipped: str | None = None
    features: tuple[str, ...] = ()  # those selected
    fit_seconds: float = 0.0
    model: Forecaster | None = None


def plan_folds(rows: pl.DataFrame, hours: tuple[int, int], settings: SpoofingSettings) -> list[Fold]:
    """Plan the folds of the day with these ``hours``. With no earlier day, testing starts at its middle."""
    times = rows["ts"].cast(pl.Int64).to_numpy()
    today = times[times >= hours[0]]
    if not len(today):
        return []
    step = settings.retrain_minutes * MINUTE
    start = hours[0]
    if len(today) == len(times):
        start = (hours[0] + hours[1]) // 2 // step * step
        if not today.min() < start <= today.max():  # a file of a morning or an afternoon alone
            start = int(today.min() + today.max()) // 2 // MINUTE * MINUTE
    folds = walk_forward(int(times.min()), start, hours[1], step, settings.window)
    return [fold for fold in folds if ((today >= fold.test_start) & (today < fold.test_end)).any()]


def run_fold(rows: pl.DataFrame, fold: Fold, settings: SpoofingSettings, keep_model: bool = False) -> FoldResult:
    """Fit on what was known when the fold starts, and score the fold."""
    earlier = rows.filter(pl.col("ts").cast(pl.Int64).is_between(fold.train_start, fold.test_start, closed="left"))
    fit = partial(Forecaster.fit, settings=settings, all_rows=earlier)
    return run_split(fold, fold.train(rows), fold.test(rows), fit, explain=True, keep_model=keep_model)


def run_split(
    fold: Fold,
    train: pl.DataFrame,
    test: pl.DataFrame,
    fit: Callable[[pl.DataFrame], Forecaster],
    *,
    explain: bool,
    keep_model: bool = False,
) -> FoldResult:
    """Fit on ``train`` and score ``test``. Too little data skips the fold."""
    started = time.process_time()
    try:
        model = fit(train)
    except NotEnoughDataError as error:
        return FoldResult(fold, skipped=str(error))
    seconds = time.process_time() - started
    predictions = predict(model, test, explain=explain)
    result = FoldResult(fold, predictions, model.training, features=tuple(model.features), fit_seconds=seconds)
    return replace(result, model=model) if keep_model else result


def predict(model: Forecaster, rows: pl.DataFrame, *, explain: bool = True) -> pl.DataFrame:
    """Score rows of ``dataset.with_recent_labels``, keeping what the baselines need.

    To ``explain`` is to name the drivers at the peak of each episode.
    """
    kept = rows.select("symbol", "ts", "side", "label", "recent_labels", "recent_positives")
    scored = kept.hstack(model.score(rows)).with_columns(
        trained_until=pl.lit(model.training.until).cast(NANOSECONDS),
        threshold=model.threshold,
        alert_on=pl.lit(model.alert_on),
        members=pl.lit(list(model.members), pl.List(pl.String)),
        label_rate=label_rate(Observed.of(rows, 1, COUNTS)),
    )
    if not explain:
        return scored
    drivers: list[list[Driver] | None] = [None] * rows.height
    at_peaks = peaks(scored.with_columns(score=model.alert_on))
    for row, peak_drivers in zip(at_peaks, model.drivers(model.observe(rows[at_peaks])), strict=True):
        drivers[row] = peak_drivers
    columns = []
    for field, (name, dtype) in enumerate(_DRIVER_COLUMNS.items()):
        values = [None if of_row is None else [driver[field] for driver in of_row] for of_row in drivers]
        columns.append(pl.Series(name, values, pl.List(dtype)))
    return scored.with_columns(columns)


def with_baselines(predictions: pl.DataFrame, rate: float) -> pl.DataFrame:
    """Add the constant ``rate``, which must come from earlier data, the last half hour's and the decayed counts."""
    recent = (pl.col("recent_positives") + _PRIOR_TICKS * rate) / (pl.col("recent_labels") + _PRIOR_TICKS)
    decayed = (_CONSTANTS_SHARE * rate + (1 - _CONSTANTS_SHARE) * pl.col("label_rate")).clip(0, 1)
    baselines = predictions.with_columns(constant=rate, recent_rate=recent, decayed_counts=decayed)
    return baselines.drop("recent_labels", "recent_positives", "label_rate")


def join_folds(results: list[FoldResult]) -> pl.DataFrame | None:
    """Return a day's predictions. Its constant is the rate in its first training window."""
    rates = [result.training.rate for result in results if result.training]
    frames = [result.predictions for result in results if result.predictions is not None]
    return with_baselines(pl.concat(frames), rates[0]) if frames else None


def shuffle_labels(rows: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Deal the known labels out again at random: a control that no model can learn."""
    known = rows["label"].is_not_null().arg_true()
    dealt = np.random.default_rng(seed).permutation(rows["label"].drop_nulls().to_numpy())
    return rows.with_columns(rows["label"].clone().scatter(known, dealt))
