"""The forecasts of the fix beside the naive estimate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import duckdb
import numpy as np

from tickloom.models.fix.band import COVERAGE
from tickloom.models.fix.classes import CLASSES
from tickloom.models.fix.evaluation import BIN_SECONDS, ForecastScores
from tickloom.models.fix.forecast import LEAST_DAYS, NAIVE
from tickloom.models.fix.record import FixComparison, FixRecord, FixReplay, summaries
from tickloom.report import fix_execution, fix_market, fix_patterns
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure
from tickloom.report.parts import Part, Section, Table, section
from tickloom.venues import origin
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_DAYS = 30
_LAST_DAY = f"""
    SELECT seconds_left, model, estimate, low, high, fix, date FROM predictions_fix WHERE {fix_market.OF_PAIR}
    QUALIFY date = max(date) OVER () ORDER BY ts
"""
_FORECASTERS = {
    "network": "The LSTM",
    "thesis": "the thesis's classifier",
    "naive": "the class of the naive estimate",
    "band": "the likeliest class in its band",
}
Scores = dict[str, ForecastScores]  # by model


def caption(instrument: str, days: int, scores: Scores) -> str:
    """Say what the scores rest on, or why there are none."""
    if not scores:
        return (
            f"A model needs {2 * LEAST_DAYS} days with a fix and there are {days}, so the naive estimate stands alone."
        )
    tested = scores[NAIVE]["days"]
    warning = " So few days prove little." if tested < _FEW_DAYS else ""
    return (
        f"{origin(instrument).capitalize()} data, walk-forward on {tested} of {days} days. "
        "MSE is in pips squared. A small p says that a model's MSE is below the naive estimate's by more than luck. "
        f"Raw is the model before it is smoothed, or dropped for failing its validation.{warning}"
    )


def table(scores: Scores) -> Table:
    """Tabulate each model's errors beside the naive estimate's."""

    def cell(value: float | None, style: str = ".3f") -> str:
        return "" if value is None else format(value, style)

    rows = [
        [
            "Baseline: naive" if name == NAIVE else name,
            cell(model["mse"]),
            cell(model["smoothed_mse"]),
            cell(model["raw_mse"]),
            "" if name == NAIVE else f"{model['days_better']} of {model['days']}",
            cell(model["p"]),
            cell(model["coverage"], ".1%"),
            cell(model.get("coverage_before"), ".1%"),
            cell(model.get("coverage_within"), ".1%"),
        ]
        for name, model in scores.items()
    ]
    band = [f"In the {COVERAGE:.0%} band", "Before the window", "Within it"]
    header = ["", "MSE", "Only smoothed", "Raw", "Days better", "p", *band]
    filled = [at for at in range(len(header)) if any(row[at] for row in rows)]
    return [header[at] for at in filled], [[row[at] for at in filled] for row in rows]


def errors_figure(instrument: str, scores: Scores, half: int) -> Figure:
    """Draw the errors of the naive estimate and of the four best models as the window runs out."""
    figure, axes = new_figure(
        "RMSE from each time to the window's end", f"{origin(instrument).upper()} DATA, out of sample", 3.2
    )
    best = sorted(set(scores) - {NAIVE}, key=lambda name: scores[name]["mse"])[:4]
    for name, colour in zip((NAIVE, *best), (INK, ACCENT, ALARM, SECOND_ACCENT, MUTED), strict=False):
        errors = scores[name]["cumulative_rmse"]
        minutes = (half - BIN_SECONDS * np.arange(1, len(errors) + 1)) / 60
        axes.plot(minutes, errors, color=colour, linewidth=1.2, linestyle="--" if name == NAIVE else "-", label=name)
    _finish(axes, "Pips", half)
    return figure


def _finish(axes: Any, label: str, half: int) -> None:
    axes.axvspan(-half / 60, half / 60, color=ALARM, alpha=0.07, linewidth=0)
    axes.set(xlabel="Minutes from the fix", ylabel=label)
    axes.legend(frameon=False, fontsize=9)


def _last_day(connection: duckdb.DuckDBPyConnection, record: FixRecord) -> dict[str, Figure]:
    rows = fix_market.select(connection, _LAST_DAY, record.instrument)
    if rows.is_empty():
        return {}
    figure, axes = new_figure(f"Estimates on {rows['date'][0]}", f"{origin(record.instrument).upper()} DATA", 3.2)
    for name, colour in {record.model: ACCENT, NAIVE: INK}.items():
        left, estimate, low, high = rows.filter(model=name)["seconds_left", "estimate", "low", "high"].to_numpy().T
        axes.plot((record.half - left) / 60, estimate, color=colour, linewidth=1, label=f"{name}, with its band")
        axes.fill_between((record.half - left) / 60, low, high, color=colour, alpha=0.12, linewidth=0)
    if rows["fix"][0]:
        axes.axhline(rows["fix"][0], color=ALARM, linewidth=1, linestyle="--", label="the fix")
    axes.ticklabel_format(axis="y", useOffset=False)
    _finish(axes, "Rate", record.half)
    return {"day": figure}


def comparison_parts(comparison: FixComparison) -> Iterator[Part]:
    """Yield the table of all models, then the classifier's confusion matrix for each threshold."""
    yield Part(
        "All models", caption(comparison.instrument, comparison.days, comparison.models), table(comparison.models)
    )
    for threshold, matrices in comparison.classes.items():
        network = np.array(matrices["network"])
        right = {name: np.trace(matrix) / network.sum() for name, matrix in matrices.items()}
        shares = [f"{title}: {right[name]:.1%}" for name, title in _FORECASTERS.items() if name in right]
        text = (
            f"{origin(comparison.instrument).capitalize()} data, the share of test rows classed right. "
            f"{'; '.join(shares)}; the commonest class: {network.sum(axis=1).max() / network.sum():.1%}."
        )
        rows = [[f"Was {name}", *(f"{count:,}" for count in row)] for name, row in zip(CLASSES, network, strict=True)]
        yield Part(f"Classes by the {threshold} threshold", text, (["", *(f"Said {name}" for name in CLASSES)], rows))


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Yield a section for each currency pair."""
    for record in FixRecord.load_all(workspace):
        name = record.instrument
        scores = summaries(record.folds)
        figures = {"errors": errors_figure(name, scores, record.half)} if scores else {}
        figures |= _last_day(connection, record)
        score_table = table(scores) if scores else ([], [])
        parts = [Part("Forecasts", caption(name, record.days, scores), score_table, figures=figures)]
        if comparison := FixComparison.load(workspace, name):
            parts += comparison_parts(comparison)
        if replay := FixReplay.load(workspace, name):
            parts.append(fix_execution.part(replay))
        parts += fix_patterns.parts(connection, name)
        parts.append(fix_market.part(connection, name, record.half))
        yield section(f"The fix, {name}", origin(name), parts, model_uri=record.model_uri)
