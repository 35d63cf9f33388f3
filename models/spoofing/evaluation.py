"""Score predictions beside their baselines."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from tickloom.models.metrics import classification_scores, interval, resampled_aucs
from tickloom.venues import MINUTE

BLOCK_MINUTES = 10
FORECASTS = {
    "rtsp": "RTSP",
    "probability": "RTSP at the real rate",
    "forest": "Random forest",
    "xgboost": "XGBoost",
    "recent_rate": "Baseline: recent rate",
    "constant": "Baseline: constant",
}
BASELINES = ("constant", "recent_rate")
_TRAINED_ONE_TO_ONE = ("rtsp", "forest", "xgboost")


def scores_of(predictions: pl.DataFrame, forecast: str, threshold: float) -> dict[str, Any]:
    """Score one column. A forecast of the real rate raises its alarm when it is above the constant."""
    rows = predictions.drop_nulls("label")
    alarms = rows[forecast] >= threshold if forecast in _TRAINED_ONE_TO_ONE else rows[forecast] > rows["constant"]
    return classification_scores(rows["label"].to_numpy(), rows[forecast].to_numpy(), alarms.to_numpy())


def evaluate(
    predictions: pl.DataFrame, threshold: float, seed: int, names: Iterable[str] = FORECASTS
) -> dict[str, Any]:
    """Score every forecast, with 95% intervals of ROC AUC from resampling ten-minute blocks."""
    rows = predictions.drop_nulls("label")
    labels, blocks = (rows["label"].to_numpy(), rows["ts"].cast(pl.Int64).to_numpy() // (BLOCK_MINUTES * MINUTE))
    draws = {name: resampled_aucs(labels, rows[name].to_numpy(), blocks, seed) for name in names}
    forecasts = {name: scores_of(rows, name, threshold) | {"roc_auc_interval": interval(draws[name])} for name in draws}
    return {
        "rows": rows.height,
        "positives": int(labels.sum()),
        "alarm_share": (rows["rtsp"] >= threshold).mean(),
        "forecasts": forecasts,
        "lead_over": {name: interval(draws["rtsp"] - draws[name]) for name in BASELINES if name in draws},
    }


def verdict(evaluation: dict[str, Any]) -> str:
    """Say in words what the intervals support."""
    leads = [evaluation["lead_over"][name] for name in BASELINES]
    if None in leads:
        return "Too few test labels to tell RTSP from its baselines."
    against_constant, against_recent = (
        "beats" if low > 0 else "is worse than" if high < 0 else "cannot be told from" for low, high in leads
    )
    if against_constant == against_recent:
        baselines = "either baseline" if against_constant.startswith("cannot") else "both baselines"
        return f"By ROC AUC, RTSP {against_constant} {baselines}."
    return f"By ROC AUC, RTSP {against_constant} the constant and {against_recent} the recent rate."


def auc_text(scores: dict[str, Any]) -> str:
    """Spell a ROC AUC with its interval."""
    if scores["roc_auc"] is None:
        return "n/a"
    bounds = scores["roc_auc_interval"]
    return f"{scores['roc_auc']:.3f}" + (f" ({bounds[0]:.3f} to {bounds[1]:.3f})" if bounds else "")


def headline(evaluation: dict[str, Any]) -> list[str]:
    forecasts = evaluation["forecasts"]
    constant = auc_text(forecasts["constant"] | {"roc_auc_interval": None})
    return [
        f"walk-forward ROC AUC {auc_text(forecasts['rtsp'])}; recent rate {auc_text(forecasts['recent_rate'])}; "
        f"constant {constant}",
        f"{verdict(evaluation)} {evaluation['positives']:,} of {evaluation['rows']:,} test rows are positive.",
    ]
