"""The figures of the spoofing study."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from tickloom.lake.frames import local_time
from tickloom.models.spoofing.evaluation import TITLES, chief_forecasts
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEATURES_SHOWN = 12


def _compared(record: SpoofingRecord) -> dict[str, str]:
    """Give the forecasts that are drawn their colours."""
    chief, baseline = chief_forecasts(record.evaluation)
    return {"rtsp": SECOND_ACCENT, chief: ACCENT, baseline: ALARM}


def curves(predictions: pl.DataFrame, record: SpoofingRecord, caption: str) -> Figure:
    """Draw the ROC and precision-recall curves of the forecasts and their baselines."""
    from sklearn.metrics import precision_recall_curve, roc_curve

    figure, (roc, precision) = new_figure("Walk-forward curves", caption, 3.9, columns=2)
    labelled = predictions.drop_nulls("label")
    for name, colour in _compared(record).items():
        rows = labelled.drop_nulls(name)
        if rows["label"].n_unique() < 2:
            continue
        false_alarms, hits, _ = roc_curve(rows["label"], rows[name])
        roc.plot(false_alarms, hits, color=colour, label=TITLES[name])
        precisions, recalls, _ = precision_recall_curve(rows["label"], rows[name])
        precision.plot(recalls[:-1], precisions[:-1], color=colour, drawstyle="steps-post")
    roc.plot([0, 1], [0, 1], color=MUTED, linestyle="--", label=TITLES["constant"])
    precision.axhline(labelled["label"].mean(), color=MUTED, linestyle="--")
    roc.set(xlabel="False alarm rate", ylabel="Recall", xlim=(0, 1), ylim=(0, 1))
    precision.set(xlabel="Recall", ylabel="Precision", xlim=(0, 1), ylim=(0, 1))
    roc.legend(frameon=False, loc="lower right", fontsize=9)
    return figure


def folds_and_features(record: SpoofingRecord, caption: str) -> Figure:
    """Draw each fold's ROC AUC, and the features that move the score most."""
    figure, (by_fold, by_feature) = new_figure("Folds and features", caption, 3.6, columns=2, width_ratios=(3, 2))
    numbers = np.arange(1, len(record.folds) + 1)
    for name, colour in _compared(record).items():
        aucs = [None if fold["skipped"] else fold["forecasts"][name]["roc_auc"] for fold in record.folds]
        by_fold.plot(numbers, np.array(aucs, float), color=colour, marker="o", markersize=4, label=TITLES[name])
    by_fold.axhline(0.5, color=MUTED, linestyle="--", label=TITLES["constant"])
    by_fold.set(xlabel="Fold", ylabel="ROC AUC", xlim=(0.5, len(numbers) + 0.5), ylim=(0, 1))
    by_fold.locator_params(axis="x", integer=True, min_n_ticks=1)
    by_fold.legend(frameon=False, loc="lower left", fontsize=9)
    strongest = sorted(record.importances.items(), key=lambda item: item[1])[-_FEATURES_SHOWN:]
    by_feature.barh(*zip(*strongest, strict=True), color=ACCENT)
    by_feature.set(xlabel="Mean effect on the registered model's score")
    by_feature.locator_params(axis="x", nbins=4)
    return figure


def correlations(record: SpoofingRecord, caption: str) -> Figure:
    """Draw the correlations between features in the registered model's training window."""
    figure, axes = new_figure("Correlations in the training window", caption, 9.2)
    names = list(record.correlations)
    image = axes.imshow(list(record.correlations.values()), cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(labelsize=5.5, length=1)
    axes.grid(False)
    for label in (*axes.get_xticklabels(), *axes.get_yticklabels()):
        label.set_color(INK if label.get_text() in record.importances else MUTED)
    figure.colorbar(image, shrink=0.4, label="Correlation. The model does not use features in grey")
    return figure


def price_and_risk(
    title: str, caption: str, tz: str, mids: pl.DataFrame, scores: pl.DataFrame, name: str, orders: pl.DataFrame
) -> Figure:
    """Draw the mid price with the labelled orders, above each side's ``score``, over the hours that were scored."""

    from matplotlib.dates import DateFormatter

    def in_local_time(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(local_time(pl.col("ts"), tz)).sort("ts")

    mids = in_local_time(mids)
    scores = in_local_time(scores)
    orders = in_local_time(orders)
    scored = pl.col("ts").is_between(scores["ts"][0], scores["ts"][-1] + datetime.timedelta(seconds=10))
    mids = mids.filter(scored)
    orders = orders.filter(scored)
    figure, (price, *risks) = new_figure(title, caption, 5.2, rows=3, sharex=True, height_ratios=(2, 1, 1))
    highest = scores.select(pl.max_horizontal("score", "threshold").max()).item()
    price.plot(mids["ts"], mids["mid"], color=INK, linewidth=0.9, label="Mid")
    for risk, (side, colour, marker) in zip(risks, (("buy", SECOND_ACCENT, "^"), ("sell", ALARM, "v")), strict=True):
        labelled = orders.filter(side=side)
        series = scores.filter(side=side)
        price.scatter(
            labelled["ts"],
            labelled["price"],
            color=colour,
            marker=marker,
            s=18,
            zorder=3,
            label=f"Labelled {side} ({labelled.height:,})",
        )
        risk.plot(series["ts"], series["score"], color=ACCENT, linewidth=0.6, label=name)
        risk.plot(series["ts"], series["threshold"], color=INK, linestyle=":", linewidth=1.2, label="Threshold")
        positive = series.filter(label=1)
        risk.scatter(positive["ts"], positive["score"], color=colour, marker=marker, s=12, zorder=3)
        risk.set(ylabel=f"{name}, {side}", ylim=(0, 1.3 * highest))
    price.set(ylabel="Price")
    price.ticklabel_format(axis="y", useOffset=False)
    price.legend(frameon=False, fontsize=9, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    risks[0].legend(frameon=False, fontsize=9, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.88))
    risks[-1].set(xlabel=f"Time in {tz}")
    risks[-1].margins(x=0.005)
    risks[-1].xaxis.set_major_formatter(DateFormatter("%H:%M"))  # type: ignore[no-untyped-call]
    return figure
