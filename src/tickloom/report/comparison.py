"""Comparisons of spoofing models as tables, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from tickloom.features.spoofing.labels import LABEL_SOURCES
from tickloom.models.spoofing.comparison import SET_LEVEL, Comparison, ComparisonRow
from tickloom.models.spoofing.evaluation import BASELINES, auc_text
from tickloom.models.spoofing.forecaster import CUT
from tickloom.models.spoofing.variants import PARTS
from tickloom.report.figures import ACCENT, ALARM, MUTED, SECOND_ACCENT, new_figure
from tickloom.report.parts import Part, Rank, Section, section
from tickloom.venues import origin
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BY_CLASS = {
    f"{score}_{name}": f"{short} {sign}"
    for name, sign in (("positive", "+"), ("negative", "-"))
    for score, short in (("precision", "Prec."), ("recall", "Recall"), ("f1", "F1"))
}
_USUAL = {"pr_auc": "PR AUC", "brier": "Brier", "accuracy": "Accuracy"}
_RECALLS = {"recall_positive": "Recall +", "recall_negative": "Recall -", "precision_positive": "Prec. +"}
_COLUMNS = {
    "models": _USUAL | _BY_CLASS | {"fit_seconds": "Fit, s", "set_p": "Set p"},
    "history": _USUAL | {"set_p": "Set p"},
    "validation": {
        "same_rows_auc": "On walk-forward's rows",
        "least_fold_auc": "Worst fold",
        "most_fold_auc": "Best fold",
        "decayed_counts_auc": "Baseline: decayed counts",
        "recent_rate_auc": "Baseline: recent rate",
        "balanced_accuracy": "Balanced accuracy",
        "rows": "Rows",
    },
    "selection": _USUAL | {"features": "Features", "fit_seconds": "Fit, s"},
}
_FORMATS = {"brier": ".4f", "fit_seconds": ".2f", "set_p": ".2f", "rows": ",", "features": ".0f"}
_EXPLANATIONS = {
    "models": "Walk-forward. Set p is the p-value in the model confidence set, by the squared error of the calibrated "
    "probability; fit time is the median over folds, on one core.",
    "history": "Walk-forward, with and without the paper's features of the book. Set p is the p-value in the model "
    "confidence set, by squared error.",
    "validation": "Optimistic schemes train on rows later than those they test. A constant scores 0.5.",
    "selection": "Walk-forward. Features are chosen anew in each training window; their median number is shown.",
    "ratios": "One fit before each test day, with this many negatives for each positive. Test rows keep the real rate.",
    "weights": "One fit before each test day. Test rows keep the real rate.",
    "sides": "Walk-forward, with one model for both sides or one for each.",
    "windows": "Walk-forward.",
}


def table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows, as text."""
    columns = _COLUMNS.get(comparison.part, _USUAL | _RECALLS)
    header = ["", "ROC AUC (95% interval)", *columns.values()]
    rows = [[row["title"], auc_text(row), *(_cell(row, name) for name in columns)] for row in comparison.rows]
    return header, rows


def _cell(row: ComparisonRow, name: str) -> str:
    value = row.get(name)
    return "" if value is None else format(value, _FORMATS.get(name, ".3f"))


def basis(comparison: Comparison) -> str:
    """Say what kind of data and labels were used."""
    return f"{origin(comparison.venue).capitalize()} data, {LABEL_SOURCES[comparison.label_source].title}"


def caption(comparison: Comparison) -> str:
    """Say what was compared, on which rows, and how to read the table."""
    days = " to ".join(dict.fromkeys((comparison.days[0], comparison.days[-1])))
    first = comparison.rows[0]
    counts = f"{first['positives']:,} of {first['rows']:,} rows positive"
    if comparison.part in ("sides", "validation"):
        counts += " in the first line"
    return (
        f"{basis(comparison)}, tested on {days}; {counts}. RTSP is the mean of {' and '.join(comparison.members)}, "
        f"{comparison.profile} profile. {_EXPLANATIONS[comparison.part]} Risk and the baselines say + above "
        f"the training rate, and the others at {CUT} or above."
    )


def conclusion(comparison: Comparison) -> str | None:
    """Say which models the data cannot tell from the best."""
    if comparison.part not in ("models", "history"):
        return None
    if not comparison.tests:
        return "The test period is too short for Diebold-Mariano tests and a confidence set."
    kept = [row for row in comparison.rows if row["set_p"] >= SET_LEVEL]
    names = "; ".join(row["title"] for row in kept)
    has_baseline = any(row["name"] in BASELINES for row in kept)
    doubt = " It holds a baseline, so no model is shown to be better." if has_baseline else ""
    return f"The {1 - SET_LEVEL:.0%} model confidence set: {names}.{doubt}"


def figures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    """Yield file names and figures, for the parts that have any."""
    if comparison.tests:
        yield "diebold_mariano", _pairwise(comparison)
    if comparison.part == "ratios":
        yield "ratios", _ratios(comparison)


def _part(comparison: Comparison) -> Part:
    return Part(
        PARTS[comparison.part],
        f"{caption(comparison)} Made {comparison.made}.",
        table(comparison),
        conclusion(comparison),
        dict(figures(comparison)),
        comparison.skipped,
    )


def sections(workspace: Workspace) -> Iterator[Section]:
    """Yield a section for each venue, with a part for each of its comparisons."""
    stored = Comparison.load_all(workspace)
    stored.sort(key=lambda comparison: (comparison.venue, list(PARTS).index(comparison.part)))
    note = "The best of many scores is flattered by having been picked."
    for venue, comparisons in groupby(stored, key=lambda comparison: comparison.venue):
        yield section(f"Model comparison, {venue}", origin(venue), map(_part, comparisons), note, rank=Rank.COMPARISON)


def _pairwise(comparison: Comparison) -> Figure:
    from matplotlib.colors import BoundaryNorm, ListedColormap
    from matplotlib.patches import Patch

    names = [row["name"] for row in comparison.rows]
    titles = [row["title"] for row in comparison.rows]
    verdicts = np.zeros((len(names), len(names)))
    for test in comparison.tests:
        first = names.index(test["first"])
        second = names.index(test["second"])
        strength = sum(p < 0.05 for p in (test["p"], test["holm_p"]))  # 2 if it survives Holm's correction
        verdicts[first, second] = -np.sign(test["statistic"]) * strength
    verdicts -= verdicts.T
    figure, axes = new_figure("Diebold-Mariano tests", basis(comparison), 2.6 + 0.22 * len(names))
    legend = {
        ALARM: "worse, after Holm's correction",
        "#f3c5ad": "worse, p < 0.05",
        "#f4f6f8": "cannot be told apart",
        "#b3d3ee": "better, p < 0.05",
        ACCENT: "better, after Holm's correction",
    }
    bounds = BoundaryNorm(np.arange(-2.5, 3), len(legend))
    axes.pcolormesh(verdicts, cmap=ListedColormap(list(legend)), norm=bounds, edgecolors="white", linewidth=1)
    axes.set_xticks(np.arange(len(names)) + 0.5, titles, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(names)) + 0.5, titles)
    axes.invert_yaxis()
    axes.grid(False)
    patches = [Patch(color=colour, label=label) for colour, label in reversed(legend.items())]
    axes.legend(
        handles=patches,
        title="The row's squared error is",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize=9,
    )
    return figure


def _ratios(comparison: Comparison) -> Figure:
    figure, axes = new_figure("Class ratio in training", basis(comparison), 3.2)
    rows = [row for row in comparison.rows if row["name"] not in BASELINES]
    for name, label, colour in (
        ("roc_auc", "ROC AUC", ACCENT),
        ("accuracy", "Accuracy", SECOND_ACCENT),
        ("recall_positive", "Recall of positives", ALARM),
    ):
        values = np.array([row.get(name) for row in rows], float)
        axes.plot([row["title"] for row in rows], values, color=colour, marker="o", markersize=4, label=label)
    share_negative = 1 - rows[0]["positives"] / rows[0]["rows"]
    axes.axhline(share_negative, color=MUTED, linestyle="--", label='Accuracy of always "no"')
    axes.set(xlabel="Positives to negatives", ylim=(-0.02, 1.02))
    axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
