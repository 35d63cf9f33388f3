"""The model of single orders: was this one labelled, given the market as of it, its size and its place in the book?"""

from typing import TypedDict

import numpy as np
import polars as pl
from sklearn.metrics import average_precision_score, roc_auc_score

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL
from tickloom.lake.frames import NANOSECONDS
from tickloom.models.metrics import interval, resampled_aucs
from tickloom.models.splits import Fold
from tickloom.models.spoofing.evaluation import Auc, blocks_of
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.spoofing.sampling import weights_of
from tickloom.settings import SpoofingSettings

ORDER_FORECASTS = {"rtsp": "Order score", "size": "Baseline: size, if near the top", "constant": "Baseline: constant"}


class OrderForecastScores(Auc):
    """One forecast's scores on the orders of the test period."""

    pr_auc: float


class OrderEvaluation(TypedDict, total=False):
    """The order model's scores beside its baselines', or only the reason why it was ``skipped``."""

    orders: int
    positives: int
    forecasts: dict[str, OrderForecastScores]
    skipped: str


def order_rows(
    sample: pl.DataFrame, labelled: pl.DataFrame, hours: tuple[int, int], last_ts: int, delay: int
) -> pl.DataFrame:
    """Label one partition's ``order_features_spoofing``."""
    ts = pl.col("ts").cast(pl.Int64)
    label = pl.col("seq").is_in(labelled["seq"].implode())
    # An order's weight counts others of its ten seconds, so it is known only when they are.
    soonest = (ts // CLOCK_INTERVAL + 1) * CLOCK_INTERVAL + delay
    ended = pl.when(label).then(pl.col("end_ts").cast(pl.Int64).fill_null(last_ts))
    return sample.filter(ts.is_between(*hours, closed="left"), ~pl.col("halted")).with_columns(
        label=label.cast(pl.Int8), known_ts=pl.max_horizontal(soonest, ended).cast(NANOSECONDS)
    )


def fit_orders(rows: pl.DataFrame, settings: SpoofingSettings) -> Rtsp:
    """Fit the order model, to which the alert budget does not apply."""
    return Rtsp.fit(rows, settings.model_copy(update={"alerts_per_day": None}))


def evaluate_orders(rows: pl.DataFrame, fold: Fold, settings: SpoofingSettings) -> OrderEvaluation:
    """Fit once before the fold and score its orders, each weighted by how many it stands for."""
    tested = fold.test(rows)
    if tested["label"].n_unique() < 2:
        raise NotEnoughDataError("the test period has orders of one class only")
    near = pl.col("ticks_from_best") <= settings.rule.max_ticks
    model = fit_orders(fold.train(rows), settings.model_copy(update={"calibration": "rate"}))
    forecasts = tested.select(
        model.score(tested)["rtsp"],
        size=pl.when(near).then("relative_size").fill_null(0),
        constant=0.0,
    )
    labels = tested["label"].to_numpy()
    weights = weights_of(tested)
    blocks = blocks_of(tested)
    return {
        "orders": int(weights.sum()),
        "positives": int(np.dot(weights, labels)),
        "forecasts": {
            scores.name: {
                "roc_auc": float(roc_auc_score(labels, scores, sample_weight=weights)),
                "roc_auc_interval": interval(resampled_aucs(labels, scores.to_numpy(), blocks, settings.seed, weights)),
                "pr_auc": float(average_precision_score(labels, scores, sample_weight=weights)),
            }
            for scores in forecasts
        },
    }
