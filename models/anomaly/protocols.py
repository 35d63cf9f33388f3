"""Two ways to score a detector on injected frauds: the paper's, which flatters, and a strict one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.compiled import Floats, Ints
from tickloom.features.anomaly.columns import WINDOW
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.models.anomaly.alert import Alert
from tickloom.models.anomaly.alerts import Observed
from tickloom.venues import SECOND

CONTEXT = 30 * SECOND
GRACE = 2 * SECOND  # an alarm so soon after a fraud's last event still finds it
_BETA = 4


class InjectedDay(NamedTuple):
    """A copy of a symbol's day with frauds in a ``period``. The tape has each event's ``fraud`` and ``kind``."""

    symbol: str
    tape: pl.DataFrame
    patterns: pl.DataFrame
    truth: pl.DataFrame
    hours: Hours
    period: Span

    def observed(self) -> Observed:
        return Observed(self.symbol, self.tape.lazy(), [self.patterns.lazy()], self.hours)


def with_findings(truth: pl.DataFrame, alerts: Sequence[Alert]) -> pl.DataFrame:
    """The strict protocol: count the ``alerts`` that alarm during each fraud.

    Also add their highest ``score``, and whether the alert with that score ``is_named`` by the fraud's kind.
    """
    findings = []
    for kind, start, end in truth.select("kind", "start", "end").iter_rows():
        found = [alert for alert in alerts if alert.alarm_ts <= end + GRACE and alert.end_ts >= start]
        top = max(found, key=lambda alert: alert.score, default=None)
        findings.append((len(found), top and top.score, top and top.kind == kind))
    schema = {"alerts": pl.Int64, "score": pl.Float64, "is_named": pl.Boolean}
    return truth.hstack(pl.DataFrame(findings, schema, orient="row"))


class Scored(NamedTuple):
    """One symbol's consecutive events, the score of the window that ends at each, and its fraud's number or -1."""

    ts: Ints
    scores: Floats
    fraud: Ints

    def of_events(self) -> Floats:
        """Give each event the highest score of the windows that hold it."""
        highest: Floats = pl.Series(self.scores[::-1]).rolling_max(WINDOW, min_samples=1).to_numpy()[::-1]
        return highest


def paper_events(scored: Scored) -> pl.DataFrame:
    """Keep the events within 30 s of a fraud, and give all of a fraud's events the score of its highest."""
    is_fraud = scored.fraud >= 0
    times = scored.ts[is_fraud]
    is_near = times.searchsorted(scored.ts + CONTEXT, "right") > times.searchsorted(scored.ts - CONTEXT)
    events = pl.DataFrame({"ts": scored.ts, "fraud": scored.fraud, "label": is_fraud, "score": scored.of_events()})
    events = events.filter(is_near)
    return events.with_columns(score=pl.when("label").then(pl.col("score").max().over("fraud")).otherwise("score"))


def best_threshold(events: pl.DataFrame) -> float:
    """Pick the threshold with the best F4 on the test events themselves, as the paper does."""
    from sklearn.metrics import precision_recall_curve

    precision, recall, thresholds = precision_recall_curve(events["label"], events["score"])
    return float(thresholds[np.argmax(f4(precision, recall)[:-1])])


def paper_scores(events: pl.DataFrame, threshold: float) -> dict[str, float]:
    """Score the events of ``paper_events``, of which those at or above the threshold are alarms."""
    from sklearn.metrics import average_precision_score, roc_auc_score

    labels = events["label"].to_numpy()
    scores = events["score"].to_numpy()
    found = float((labels & (scores >= threshold)).sum())
    precision = found / max(1, int((scores >= threshold).sum()))
    recall = found / int(labels.sum())
    return {
        "auroc": float(roc_auc_score(labels, scores)),
        "auprc": float(average_precision_score(labels, scores)),
        "f4": float(f4(np.array(precision), np.array(recall))),
        "precision": precision,
        "recall": recall,
        "fraud_share": float(labels.mean()),
    }


def f4(precision: Floats, recall: Floats) -> Floats:
    """Return the F-score in which recall counts four times as much as precision."""
    return (1 + _BETA**2) * precision * recall / np.maximum(_BETA**2 * precision + recall, 1e-12)
