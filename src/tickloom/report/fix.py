"""The forecasts of the fix beside the naive estimate."""

from collections.abc import Iterator
from typing import Any

import duckdb
import numpy as np
from matplotlib.figure import Figure

from tickloom.features.fix.window import HALF
from tickloom.models.fix.classes import CLASSES
from tickloom.models.fix.evaluation import BIN_SECONDS, ForecastScores
from tickloom.models.fix.forecast import COVERAGE, LEAST_DAYS, NAIVE
from tickloom.models.fix.record import FixComparison, FixRecord, FixReplay, summaries
from tickloom.report import fix_execution, fix_market
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure
from tickloom.report.parts import Part, Section, Table, section
from tickloom.venues import origin
from tickloom.workspace import Workspace

_FEW_DAYS = 30
_LAST_DAY = f"""
    SELECT seconds_left, model, estimate, low, high, fix, date FROM predictions_fix WHERE {fix_market.OF_PAIR}
    QUALIFY date = max(date) OVER () ORDER BY ts
"""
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
        f"MSE is in pips squared. p tests across days that a model beats the naive estimate.{warning}"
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
            cell(model["coverage"], ".0%"),
        ]
        for name, model in scores.items()
    ]
    return ["", "MSE", "Only smoothed", "Raw", "Days better", "p", f"In the {COVERAGE:.0%} band"], rows


def errors_figure(instrument: str, scores: Scores) -> Figure:
    """Draw the errors of the naive estimate and of the four best models as the window runs out."""
    figure, axes = new_figure(
        "RMSE from each time to the window's end", f"{origin(instrument).upper()} DATA, out of sample", 3.2
    )
    best = sorted(set(scores) - {NAIVE}, key=lambda name: scores[name]["mse"])[:4]
    for name, colour in zip((NAIVE, *best), (INK, ACCENT, ALARM, SECOND_ACCENT, MUTED), strict=False):
        errors = scores[name]["cumulative_rmse"]
        minutes = (HALF - BIN_SECONDS * np.arange(1, len(errors) + 1)) / 60
        axes.plot(minutes, errors, color=colour, linewidth=1.2, linestyle="--" if name == NAIVE else "-", label=name)
    _finish(axes, "Pips")
    return figure


def _finish(axes: Any, label: str) -> None:
    axes.axvspan(-HALF / 60, HALF / 60, color=ALARM, alpha=0.07, linewidth=0)
    axes.set(xlabel="Minutes from the fix", ylabel=label)
    axes.legend(frameon=False, fontsize=9)


def _last_day(connection: duckdb.DuckDBPyConnection, record: FixRecord) -> dict[str, Figure]:
    rows = fix_market.select(connection, _LAST_DAY, record.instrument)
    if rows.is_empty():
        return {}
    figure, axes = new_figure(f"Estimates on {rows['date'][0]}", f"{origin(record.instrument).upper()} DATA", 3.2)
    for name, colour in {record.model: ACCENT, NAIVE: INK}.items():
        left, estimate, low, high = rows.filter(model=name)["seconds_left", "estimate", "low", "high"].to_numpy().T
        axes.plot((HALF - left) / 60, estimate, color=colour, linewidth=1, label=f"{name}, with its band")
        axes.fill_between((HALF - left) / 60, low, high, color=colour, alpha=0.12, linewidth=0)
    if rows["fix"][0]:
        axes.axhline(rows["fix"][0], color=ALARM, linewidth=1, linestyle="--", label="the fix")
    axes.ticklabel_format(axis="y", useOffset=False)
    _finish(axes, "Rate")
    return {"day": figure}


def comparison_parts(comparison: FixComparison) -> Iterator[Part]:
    """Yield the table of all models, then the classifier's confusion matrix for each threshold."""
    yield Part(
        "All models", caption(comparison.instrument, comparison.days, comparison.models), table(comparison.models)
    )
    for threshold, matrices in comparison.classes.items():
        network = np.array(matrices["network"])
        naive = np.array(matrices["naive"])
        text = (
            f"{origin(comparison.instrument).capitalize()} data, on the test days. The LSTM is right in "
            f"{network.trace() / network.sum():.1%} of rows, the class of the naive estimate in "
            f"{naive.trace() / naive.sum():.1%}, and the commonest class in "
            f"{naive.sum(axis=1).max() / naive.sum():.1%}."
        )
        rows = [[f"Was {name}", *(f"{count:,}" for count in row)] for name, row in zip(CLASSES, network, strict=True)]
        yield Part(f"Classes by the {threshold} threshold", text, (["", *(f"Said {name}" for name in CLASSES)], rows))


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Yield a section for each currency pair."""
    for record in FixRecord.load_all(workspace):
        name = record.instrument
        scores = summaries(record.folds)
        figures = {"errors": errors_figure(name, scores)} if scores else {}
        figures |= _last_day(connection, record)
        score_table = table(scores) if scores else ([], [])
        parts = [Part("Forecasts", caption(name, record.days, scores), score_table, figures=figures)]
        if comparison := FixComparison.load(workspace, name):
            parts += comparison_parts(comparison)
        if replay := FixReplay.load(workspace, name):
            parts.append(fix_execution.part(replay))
        parts.append(fix_market.part(connection, name))
        yield section(f"The fix, {name}", origin(name), parts, model_uri=record.model_uri)
