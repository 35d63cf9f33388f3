"""Score predictions beside their baselines."""

from collections.abc import Iterable
from typing import TypedDict, cast

import polars as pl

from tickloom.compiled import Ints
from tickloom.models.classifiers.catalog import CLASSIFIERS
from tickloom.models.metrics import ClassificationScores, Interval, classification_scores, interval, resampled_aucs
from tickloom.venues import MINUTE

BLOCK_MINUTES = 10
BASELINES = {"recent_rate": "Baseline: recent rate", "constant": "Baseline: constant"}
TITLES = (
    {"rtsp": "RTSP", "probability": "RTSP, calibrated"}
    | {name: spec.title for name, spec in CLASSIFIERS.items()}
    | BASELINES
)
_AT_THE_REAL_RATE = ("probability", *BASELINES)


class Auc(TypedDict):
    """A ROC AUC and its 95% interval, where the labels define them."""

    roc_auc: float | None
    roc_auc_interval: Interval | None


class ScoresWithInterval(ClassificationScores):
    """A forecast's scores, with the 95% interval of its ROC AUC."""

    roc_auc_interval: Interval | None


class Evaluation(TypedDict):
    """The scores of RTSP, its members and the baselines on the labelled test rows."""

    rows: int
    positives: int
    alarm_share: float | None  # of the rows, at or above the threshold
    forecasts: dict[str, ScoresWithInterval]
    lead_over: dict[str, Interval | None]  # by baseline, the interval of RTSP's ROC AUC less the baseline's


def blocks_of(rows: pl.DataFrame) -> Ints:
    """Number the block of time that each row is in, for resampling."""
    return (rows["ts"].cast(pl.Int64) // (BLOCK_MINUTES * MINUTE)).to_numpy()


def _members_of(predictions: pl.DataFrame) -> list[str]:
    return predictions["members"][0].to_list() if predictions.height else []


def _forecasts_in(predictions: pl.DataFrame) -> list[str]:
    """List the forecasts in the report's order, with the members that a user has added before the baselines."""
    ours = [name for name in TITLES if name not in BASELINES]
    added = [name for name in _members_of(predictions) if name not in TITLES]
    return [*ours, *added, *BASELINES]


def with_member_columns(predictions: pl.DataFrame) -> pl.DataFrame:
    """Give each member's scores a column of its name."""
    members = enumerate(_members_of(predictions))
    return predictions.with_columns(pl.col("member_scores").list.get(at).alias(name) for at, name in members)


def scores_of(rows: pl.DataFrame, forecast: str) -> ClassificationScores:
    """Score one column of labelled rows. A forecast of the real rate raises its alarm above the constant."""
    alarms = rows[forecast] > rows["constant"] if forecast in _AT_THE_REAL_RATE else rows[forecast] >= rows["threshold"]
    return classification_scores(rows["label"].to_numpy(), rows[forecast].to_numpy(), alarms.to_numpy())


def score_forecasts(predictions: pl.DataFrame) -> dict[str, ClassificationScores]:
    """Score RTSP, its members and the baselines."""
    rows = with_member_columns(predictions).drop_nulls("label")
    return {name: scores_of(rows, name) for name in _forecasts_in(predictions) if name in rows}


def evaluate(predictions: pl.DataFrame, seed: int, names: Iterable[str] = ()) -> Evaluation:
    """Score the named forecasts or all, with 95% intervals of ROC AUC from resampling ten-minute blocks."""
    rows = with_member_columns(predictions).drop_nulls("label")
    labels = rows["label"].to_numpy()
    blocks = blocks_of(rows)
    names = names or _forecasts_in(predictions)
    draws = {name: resampled_aucs(labels, rows[name].to_numpy(), blocks, seed) for name in names if name in rows}
    return {
        "rows": rows.height,
        "positives": int(labels.sum()),
        "alarm_share": cast("float | None", rows["alert"].mean()),
        "forecasts": {
            name: {**scores_of(rows, name), "roc_auc_interval": interval(aucs)} for name, aucs in draws.items()
        },
        "lead_over": {name: interval(draws["rtsp"] - draws[name]) for name in BASELINES if name in draws},
    }


def _lead_in_words(lead: Interval) -> str:
    low, high = lead
    if low > 0:
        return "beats"
    return "is worse than" if high < 0 else "cannot be told from"


def verdict(evaluation: Evaluation) -> str:
    """Say in words what the intervals support."""
    over_constant = evaluation["lead_over"]["constant"]
    over_recent = evaluation["lead_over"]["recent_rate"]
    if over_constant is None or over_recent is None:
        return "Too few test labels to tell RTSP from its baselines."
    against_constant = _lead_in_words(over_constant)
    against_recent = _lead_in_words(over_recent)
    if against_constant == against_recent:
        baselines = "either baseline" if against_constant.startswith("cannot") else "both baselines"
        return f"By ROC AUC, RTSP {against_constant} {baselines}."
    return f"By ROC AUC, RTSP {against_constant} the constant and {against_recent} the recent rate."


def auc_text(scores: Auc) -> str:
    """Spell a ROC AUC with its interval."""
    if scores["roc_auc"] is None:
        return "n/a"
    bounds = scores["roc_auc_interval"]
    return f"{scores['roc_auc']:.3f}" + (f" ({bounds[0]:.3f} to {bounds[1]:.3f})" if bounds else "")


def headline(evaluation: Evaluation) -> list[str]:
    """Sum an evaluation up in two lines."""
    forecasts = evaluation["forecasts"]
    constant = auc_text({"roc_auc": forecasts["constant"]["roc_auc"], "roc_auc_interval": None})
    return [
        f"walk-forward ROC AUC {auc_text(forecasts['rtsp'])}; recent rate {auc_text(forecasts['recent_rate'])}; "
        f"constant {constant}",
        f"{verdict(evaluation)} {evaluation['positives']:,} of {evaluation['rows']:,} test rows are positive.",
    ]
