"""The tables and figures of a user's study."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from tickloom.models.user.evaluation import MODEL, TITLES, Evaluation, ForecastScores
from tickloom.models.user.record import FoldSummary, LeftOut, StudyRecord
from tickloom.outcome import counted
from tickloom.report.figures import ACCENT, MUTED, SECOND_ACCENT, new_figure, time_axis
from tickloom.report.parts import Part, Rank, Section, Table, section
from tickloom.venues import from_ns, origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METRICS = {"roc_auc": "ROC AUC", "mse": "MSE"}
_COLUMNS_NAMED = 3


def _number(value: float | None, metric: str = "") -> str:
    if value is None:
        return "n/a"
    return f"{value:.4g}" if metric == "mse" else f"{value:.3f}"


def _with_interval(scores: ForecastScores, metric: str) -> str:
    text = _number(scores["score"], metric)
    if bounds := scores["interval"]:
        text += f" ({_number(bounds[0], metric)} to {_number(bounds[1], metric)})"
    return text


def conclusion(evaluation: Evaluation) -> str:
    """Say no more than the interval does."""
    baseline = f"its strongest baseline, {TITLES[evaluation['baseline']]}"
    if evaluation["gain"] is None:
        return f"There are too few rows to tell the model from {baseline}."
    low, high = evaluation["gain"]
    if low > 0:
        return f"The model beats {baseline}."
    return f"The model is {'worse than' if high < 0 else 'not shown to be better than'} {baseline}."


def left_out_text(left_out: LeftOut) -> str:
    text = f"Of {counted(left_out['rows'], 'row')}, {left_out['missing_feature']:,} left out for a missing feature"
    if left_out["missing_feature"]:
        worst = sorted(left_out["by_feature"].items(), key=lambda item: -item[1])[:_COLUMNS_NAMED]
        text += f" ({', '.join(f'{name} {count:,}' for name, count in worst)})"
    return f"{text}, and {left_out['missing_label']:,} with no label."


def headline(evaluation: Evaluation, folds: Sequence[FoldSummary], left_out: LeftOut) -> list[str]:
    metric = evaluation["metric"]
    scores = evaluation["forecasts"]
    baseline = evaluation["baseline"]
    skipped = [fold["skipped"] for fold in folds if "skipped" in fold]
    tested = f"{counted(evaluation['rows'], 'test row')} in {counted(len(folds) - len(skipped), 'fold')}"
    lines = [
        f"walk-forward {METRICS[metric]} {_with_interval(scores[MODEL], metric)}; "
        f"{TITLES[baseline]} {_with_interval(scores[baseline], metric)}; {tested}",
        conclusion(evaluation),
        left_out_text(left_out),
    ]
    if skipped:
        lines.append(f"{counted(len(skipped), 'fold')} skipped; in the last, {skipped[-1]}")
    return lines


def table(evaluation: Evaluation) -> Table:
    metric = evaluation["metric"]
    header = ["", f"{METRICS[metric]} (95% interval)", "Correlation"]
    rows = []
    for name, scores in evaluation["forecasts"].items():
        title = TITLES[name] if name == MODEL else f"Baseline: {TITLES[name]}"
        rows.append([title, _with_interval(scores, metric), _number(scores["correlation"])])
        if metric == "roc_auc":
            rows[-1].append(_number(scores["mse"], "mse"))
    return [*header, "Brier score"] if metric == "roc_auc" else header, rows


def figures(name: str, venue: str, evaluation: Evaluation, folds: Sequence[FoldSummary]) -> dict[str, Figure]:
    title = f"{name} on {venue}"
    caption = f"{origin(venue).upper()} DATA, out of sample"
    return {"predictions": _predictions(title, caption, evaluation), "folds": _folds(title, caption, evaluation, folds)}


def _predictions(title: str, caption: str, evaluation: Evaluation) -> Figure:
    figure, axes = new_figure(title, caption, 3.6, columns=2 if evaluation["roc"] else 1, squeeze=False)
    bins = axes[0, -1]
    predicted, found, errors = np.reshape(evaluation["bins"], (-1, 3)).T
    bins.errorbar(predicted, found, errors, fmt="o-", color=ACCENT, label="tenths of the rows, with a standard error")
    bins.plot(predicted, predicted, color=MUTED, linestyle=":", label="calibrated")
    bins.set(xlabel="Mean prediction", ylabel="Share positive" if evaluation["metric"] == "roc_auc" else "Mean label")
    bins.legend(frameon=False, fontsize=9)
    if evaluation["roc"]:
        roc = axes[0, 0]
        for (name, rates), colour in zip(evaluation["roc"].items(), (ACCENT, SECOND_ACCENT), strict=True):
            roc.plot(np.linspace(0, 1, len(rates)), rates, color=colour, label=TITLES[name].lower())
        roc.plot([0, 1], [0, 1], color=MUTED, linestyle=":", label="chance")
        roc.set(xlabel="False positive rate", ylabel="True positive rate")
        roc.legend(frameon=False, fontsize=9)
    return figure


def _folds(title: str, caption: str, evaluation: Evaluation, folds: Sequence[FoldSummary]) -> Figure:
    figure, axes = new_figure(f"{title}, by fold", caption, 3.0)
    scored = [fold for fold in folds if "scores" in fold]
    starts = [from_ns(fold["test_start"]) for fold in scored]
    for name, colour in ((MODEL, ACCENT), (evaluation["baseline"], SECOND_ACCENT)):
        scores = np.array([fold["scores"][name] for fold in scored], float)
        axes.plot(starts, scores, "o-", color=colour, markersize=4, label=TITLES[name].lower())
    if evaluation["metric"] == "roc_auc":
        axes.axhline(0.5, color=MUTED, linestyle=":", label="chance")
    if len(starts) == 1:  # Matplotlib would show four years around it
        axes.set_xlim(starts[0] - timedelta(days=1), starts[0] + timedelta(days=1))
    axes.set(xlabel="Start of the fold, UTC", ylabel=METRICS[evaluation["metric"]])
    axes.legend(frameon=False, fontsize=9)
    time_axis(axes)
    return figure


def study_section(record: StudyRecord) -> Section:
    evaluation = record.evaluation
    data = origin(record.venue)
    start = from_ns(record.folds[0]["test_start"])
    end = from_ns(record.folds[-1]["test_end"])
    caption = (
        f"{data.capitalize()} data, tested from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC: "
        f"{counted(evaluation['rows'], 'row')} in {counted(len(record.folds), 'fold')}. "
        f"Intervals draw whole blocks of time. {left_out_text(record.left_out)}"
    )
    skipped = [
        f"The fold from {from_ns(fold['test_start']):%Y-%m-%d %H:%M} UTC: {fold['skipped']}"
        for fold in record.folds
        if "skipped" in fold
    ]
    drawn = figures(record.study, record.venue, evaluation, record.folds)
    part = Part("", caption, table(evaluation), conclusion(evaluation), drawn, skipped)
    note = (
        f"Label: {record.label}. Features: {', '.join(record.features)}. Model: {record.model}, "
        f"registered as {record.model_uri}."
    )
    return section(f"{record.study}, {record.venue}", data, [part], note, record.model_uri, Rank.OF_THE_USER)
