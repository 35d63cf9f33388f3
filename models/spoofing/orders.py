"""The model of single orders: was this one labelled, given the market as of it, its size and its place in the book?"""

from typing import TypedDict

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL
from tickloom.features.spoofing.labels import is_candidate
from tickloom.lake.frames import NANOSECONDS
from tickloom.models.metrics import interval, resampled_aucs
from tickloom.models.splits import Fold
from tickloom.models.spoofing.evaluation import Auc, blocks_of
from tickloom.models.spoofing.forecaster import CUT, Forecaster
from tickloom.models.spoofing.observed import Observed
from tickloom.models.spoofing.risk import COUNTS, fit_risk, label_rate
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.spoofing.sampling import weights_of
from tickloom.settings import RuleSettings, SpoofingSettings

ORDER_FORECASTS = {
    "risk": "Order risk",
    "rtsp": "RTSP",
    "decayed_counts": "Baseline: decayed counts",
    "size": "Baseline: size",
    "constant": "Baseline: constant",
}


class OrderForecastScores(Auc):
    """One forecast's scores on the orders of the test period."""

    pr_auc: float


class OrderEvaluation(TypedDict, total=False):
    """The order model's scores beside its baselines', or only the reason why it was ``skipped``.

    They are among the orders that meet the rule's size and distance, less the ``hidden`` ones, whose label is unknown.
    """

    orders: int
    positives: int
    hidden: int
    forecasts: dict[str, OrderForecastScores]
    skipped: str


def order_rows(
    sample: pl.DataFrame, labelled: pl.DataFrame, hours: tuple[int, int], last_ts: int, delay: int, unknown: pl.Expr
) -> pl.DataFrame:
    """Label one partition's ``order_features_spoofing``. The ``unknown`` orders get no label."""
    ts = pl.col("ts").cast(pl.Int64)
    label = pl.col("seq").is_in(labelled["seq"].implode())
    # An order's weight counts others of its ten seconds, so it is known only when they are.
    soonest = (ts // CLOCK_INTERVAL + 1) * CLOCK_INTERVAL + delay
    ended = pl.when(label).then(pl.col("end_ts").cast(pl.Int64).fill_null(last_ts))
    return sample.filter(ts.is_between(*hours, closed="left"), ~pl.col("halted")).with_columns(
        label=pl.when(~unknown).then(label).cast(pl.Int8), known_ts=pl.max_horizontal(soonest, ended).cast(NANOSECONDS)
    )


def fit_orders(rows: pl.DataFrame, settings: SpoofingSettings) -> Forecaster:
    """RTSP learns from all orders. Risk learns from those that meet the rule's size and distance, if they suffice."""
    rows = rows.drop_nulls("label")
    rtsp = Rtsp.fit(rows, settings)
    try:
        logits = fit_risk(rows.filter(is_candidate(settings.rule)), settings)
    except NotEnoughDataError:
        logits = []
    return Forecaster.of(rows, logits, rtsp, "rtsp", CUT)


def order_scores(model: Forecaster, rows: pl.DataFrame, rule: RuleSettings) -> pl.DataFrame:
    """An order that is too small or too far for the rule has RTSP's probability as its risk."""
    risk = pl.when(rows.select(is_candidate(rule)).to_series()).then("risk").otherwise("probability")
    return model.score(rows).with_columns(risk=risk)


def evaluate_orders(rows: pl.DataFrame, fold: Fold, settings: SpoofingSettings) -> OrderEvaluation:
    """Fit once before the fold and score its orders, each weighted by how many it stands for.

    Among all orders, size and distance alone would score nearly 1, so only those that meet both are scored.
    """
    from sklearn.metrics import average_precision_score, roc_auc_score

    candidates = fold.test(rows).filter(is_candidate(settings.rule))
    tested = candidates.drop_nulls("label")
    if tested["label"].n_unique() < 2:
        raise NotEnoughDataError("the test period's orders of the rule's size and distance are not of both classes")
    model = fit_orders(fold.train(rows), settings.model_copy(update={"calibration": "rate"}))
    forecasts = model.score(tested).select(
        "risk",
        "rtsp",
        decayed_counts=label_rate(Observed.of(tested, 1, COUNTS)),
        size=tested["relative_size"],
        constant=0.0,
    )
    labels = tested["label"].to_numpy()
    weights = weights_of(tested)
    blocks = blocks_of(tested)
    return {
        "orders": int(weights.sum()),
        "positives": int(np.dot(weights, labels)),
        "hidden": int(weights_of(candidates).sum() - weights.sum()),
        "forecasts": {
            scores.name: {
                "roc_auc": float(roc_auc_score(labels, scores, sample_weight=weights)),
                "roc_auc_interval": interval(resampled_aucs(labels, scores.to_numpy(), blocks, settings.seed, weights)),
                "pr_auc": float(average_precision_score(labels, scores, sample_weight=weights)),
            }
            for scores in forecasts
        },
    }
