"""Score predictions beside their baselines."""

from collections.abc import Iterable
from typing import NotRequired, TypedDict, cast

import polars as pl

from tickloom.compiled import Ints
from tickloom.models.classifiers.catalog import CLASSIFIERS
from tickloom.models.metrics import ClassificationScores, Interval, classification_scores, interval, resampled_aucs
from tickloom.models.spoofing.episodes import with_episodes
from tickloom.models.spoofing.forecaster import CUT
from tickloom.outcome import counted
from tickloom.venues import MINUTE

BLOCK_MINUTES = 10
_POSITIVES_FOR_A_VERDICT = 10  # resampling fewer gives narrow intervals about wherever they happened to rank
_BASELINE_WORDS = {"decayed_counts": "decayed counts", "recent_rate": "recent rate", "constant": "constant"}
BASELINES = {name: f"Baseline: {words}" for name, words in _BASELINE_WORDS.items()}
TITLES = (
    {"risk": "Risk", "rtsp": "RTSP", "probability": "RTSP, calibrated"}
    | {name: spec.title for name, spec in CLASSIFIERS.items()}
    | BASELINES
)
_AT_THE_REAL_RATE = ("risk", "probability", *BASELINES)


class Auc(TypedDict):
    """A ROC AUC and its 95% interval, where the labels define them."""

    roc_auc: float | None
    roc_auc_interval: Interval | None


class ScoresWithInterval(ClassificationScores):
    """A forecast's scores, with the 95% interval of its ROC AUC."""

    roc_auc_interval: Interval | None


class AlertScores(TypedDict):
    """How the alerts did. The baseline's figures are for as many rows, those with the highest decayed counts."""

    rows: int
    episodes: int
    precision: float | None
    recall: float | None
    baseline_precision: float | None
    baseline_recall: float | None


class Evaluation(TypedDict):
    """The scores of risk, RTSP, its members and the baselines on the labelled test rows."""

    rows: int
    positives: int
    alarm_share: float | None  # of the rows, at or above the threshold
    forecasts: dict[str, ScoresWithInterval]
    lead_over: dict[str, Interval | None]  # by baseline, the interval of risk's ROC AUC less the baseline's
    alerts: NotRequired[AlertScores]
    rtsp_rows: NotRequired[int]  # fewer than ``rows`` if some folds had too few labels for RTSP


def chief_forecasts(evaluation: Evaluation) -> tuple[str, str]:
    """Name the default forecast and its baseline. A record of RTSP alone has others."""
    return ("risk", "decayed_counts") if "risk" in evaluation["forecasts"] else ("rtsp", "recent_rate")


def blocks_of(rows: pl.DataFrame) -> Ints:
    """Number the block of time that each row is in, for resampling."""
    return (rows["ts"].cast(pl.Int64) // (BLOCK_MINUTES * MINUTE)).to_numpy()


def _members_of(predictions: pl.DataFrame) -> list[str]:
    return predictions["members"].explode().drop_nulls().unique(maintain_order=True).to_list()


def _forecasts_in(predictions: pl.DataFrame) -> list[str]:
    """List the forecasts in the report's order, with the members that a user has added before the baselines."""
    ours = [name for name in TITLES if name not in BASELINES]
    added = [name for name in _members_of(predictions) if name not in TITLES]
    return [*ours, *added, *BASELINES]


def with_member_columns(predictions: pl.DataFrame) -> pl.DataFrame:
    """Give each member's scores a column of its name."""
    members = enumerate(_members_of(predictions))
    return predictions.with_columns(
        pl.col("member_scores").list.get(at, null_on_oob=True).alias(name) for at, name in members
    )


def scores_of(rows: pl.DataFrame, forecast: str) -> ClassificationScores:
    """Score one column of labelled rows.

    For balanced accuracy, a forecast of the real rate says yes above the constant. RTSP says so at a user's
    threshold, or else at one half.
    """
    cut = pl.when(alert_on="rtsp").then("threshold").otherwise(CUT)
    says_yes = pl.col(forecast) > pl.col("constant") if forecast in _AT_THE_REAL_RATE else pl.col(forecast) >= cut
    return classification_scores(
        rows["label"].to_numpy(), rows[forecast].to_numpy(), rows.select(says_yes).to_series().to_numpy()
    )


def _labelled_by_forecast(predictions: pl.DataFrame, names: Iterable[str] = ()) -> dict[str, pl.DataFrame]:
    rows = with_member_columns(predictions).drop_nulls("label")
    return {name: rows.drop_nulls(name) for name in names or _forecasts_in(predictions) if name in rows}


def score_forecasts(predictions: pl.DataFrame) -> dict[str, ClassificationScores]:
    """Score risk, RTSP, its members and the baselines."""
    return {name: scores_of(rows, name) for name, rows in _labelled_by_forecast(predictions).items()}


def evaluate(predictions: pl.DataFrame, seed: int, names: Iterable[str] = ()) -> Evaluation:
    """Score the named forecasts or all, with 95% intervals of ROC AUC from resampling ten-minute blocks."""
    labelled = predictions.drop_nulls("label")
    by_forecast = _labelled_by_forecast(predictions, names)
    draws = {
        name: resampled_aucs(rows["label"].to_numpy(), rows[name].to_numpy(), blocks_of(rows), seed)
        for name, rows in by_forecast.items()
    }
    return {
        "rows": labelled.height,
        "positives": int(labelled["label"].sum()),
        "alarm_share": cast("float | None", labelled["alert"].mean()),
        "forecasts": {
            name: {**scores_of(rows, name), "roc_auc_interval": interval(draws[name])}
            for name, rows in by_forecast.items()
        },
        "lead_over": {name: interval(draws["risk"] - draws[name]) for name in BASELINES if name in draws},
        "alerts": _alert_scores(labelled),
        "rtsp_rows": labelled["rtsp"].count(),
    }


def _alert_scores(rows: pl.DataFrame) -> AlertScores:
    alerts = with_episodes(rows.sort("ts")).filter("alert")
    positives = int(rows["label"].sum())
    hits = int(alerts["label"].sum())
    by_baseline = rows.sort("decayed_counts", "ts", "symbol", "side", descending=True).head(alerts.height)
    baseline_hits = int(by_baseline["label"].sum())
    return {
        "rows": alerts.height,
        "episodes": alerts.n_unique(["symbol", "side", "episode_start"]) if alerts.height else 0,
        "precision": hits / alerts.height if alerts.height else None,
        "recall": hits / positives if positives else None,
        "baseline_precision": baseline_hits / alerts.height if alerts.height else None,
        "baseline_recall": baseline_hits / positives if positives else None,
    }


def _lead_in_words(lead: Interval) -> str:
    low, high = lead
    if low > 0:
        return "beats"
    return "is worse than" if high < 0 else "cannot be told from"


def verdict(evaluation: Evaluation) -> str:
    """Say in words what the intervals support, against the constant and the stronger of the other baselines."""
    forecasts = evaluation["forecasts"]
    name = "risk" if "risk" in forecasts else "RTSP"
    others = [baseline for baseline in evaluation["lead_over"] if baseline != "constant"]
    strongest = max(others, key=lambda baseline: forecasts[baseline]["roc_auc"] or 0)
    over_constant = evaluation["lead_over"]["constant"]
    over_strongest = evaluation["lead_over"][strongest]
    if over_constant is None or over_strongest is None or evaluation["positives"] < _POSITIVES_FOR_A_VERDICT:
        return f"Too few test labels to tell {name} from its baselines."
    against_constant = f"{_lead_in_words(over_constant)} the constant"
    return (
        f"By ROC AUC, {name} {against_constant} and {_lead_in_words(over_strongest)} the {_BASELINE_WORDS[strongest]}."
    )


def alerts_text(evaluation: Evaluation) -> str:
    """Give the precision and recall of the alerts."""
    alerts = evaluation.get("alerts")
    if not alerts:
        return ""
    if not alerts["rows"] or not evaluation["positives"]:
        return f"Alerts on {counted(alerts['rows'], 'row')}."
    return (
        f"Alerts on {evaluation['alarm_share']:.1%} of rows, in {counted(alerts['episodes'], 'episode')}: precision "
        f"{alerts['precision']:.1%}, recall {alerts['recall']:.1%}. On as many rows the decayed counts have "
        f"{alerts['baseline_precision']:.1%} and {alerts['baseline_recall']:.1%}."
    )


def auc_text(scores: Auc) -> str:
    """Spell a ROC AUC with its interval."""
    if scores["roc_auc"] is None:
        return "n/a"
    bounds = scores["roc_auc_interval"]
    return f"{scores['roc_auc']:.3f}" + (f" ({bounds[0]:.3f} to {bounds[1]:.3f})" if bounds else "")


def headline(evaluation: Evaluation) -> list[str]:
    """Sum an evaluation up in a few lines."""
    forecasts = evaluation["forecasts"]
    chief, baseline = chief_forecasts(evaluation)
    scores = f"walk-forward ROC AUC {auc_text(forecasts[chief])}"
    scores += f"; {_BASELINE_WORDS[baseline]} {auc_text(forecasts[baseline])}"
    if chief == "risk" and evaluation["rtsp_rows"]:
        scores += f"; the paper's RTSP {auc_text(forecasts['rtsp'])}"
        if evaluation["rtsp_rows"] < evaluation["rows"]:
            scores += f" on the {evaluation['rtsp_rows']:,} rows for which it had labels enough"
    counts = f"{evaluation['positives']:,} of {evaluation['rows']:,} test rows are positive."
    return [line for line in (scores, f"{verdict(evaluation)} {counts}", alerts_text(evaluation)) if line]
