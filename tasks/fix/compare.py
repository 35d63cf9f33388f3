"""The thesis's table of networks and inputs, and its classifier."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mlflow

from tickloom.models.fix.classes import THRESHOLDS, confusion
from tickloom.models.fix.record import FixComparison, summaries
from tickloom.report import fix as presenting
from tickloom.settings import FIX_MODELS, FixSettings
from tickloom.tasks import tracking
from tickloom.tasks.faults import all_done
from tickloom.tasks.fix.cohort import CurrencyPair, FixDay
from tickloom.tasks.fix.each import for_each_pair
from tickloom.tasks.fix.walk import figures_of, walk
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

_CLASSIFIER = "lstm:book_naive"


def compare(workspace: Workspace, workers: Workers, names: Sequence[str]) -> Outcome:
    return for_each_pair(workspace, "compare", names or FIX_MODELS, partial(_compare, workspace, workers))


def _compare(
    workspace: Workspace, workers: Workers, names: list[str], pair: CurrencyPair, outcome: Outcome
) -> dict[str, Any]:
    folds = pair.require_folds()
    scores = summaries([figures_of(own) for own in walk(pair, names, folds, workers)])
    days = (
        pair.between(folds[0].train_start, folds[0].test_start),
        pair.between(folds[0].test_start, folds[-1].test_end),
    )
    jobs = [(threshold, *days, pair.settings) for threshold in THRESHOLDS if _CLASSIFIER in names]
    classes = dict(zip(THRESHOLDS, all_done(workers.map("Classifying", _classify, jobs), "a classifier"), strict=False))
    tags = pair.about | {
        "kind": "comparison",
        "mlflow.note.content": presenting.caption(pair.instrument, len(pair.days), scores),
    }
    with tracking.run(workspace, "fix", f"{pair.instrument} compare", tags) as run_id:
        mlflow.log_params(tracking.flatten(pair.settings.model_dump(mode="json")))
        mlflow.log_figure(presenting.errors_figure(pair.instrument, scores), "plots/errors.png")
        mlflow.log_dict(classes, "confusion.json")
        for name, own in scores.items():
            metrics = {key: value for key, value in own.items() if isinstance(value, int | float)}
            tracking.log_child(run_id, name, tags | {"kind": "variant", "variant": name}, {}, metrics)
    comparison = FixComparison(pair.instrument, len(pair.days), scores, classes, run_id)
    comparison.save(workspace)
    for part in presenting.comparison_parts(comparison):
        outcome.summary += table_lines(f"{pair.instrument}. {part.title}. {part.caption}", part.table)
    return {"status": "compared", "run_id": run_id, "scores": scores, "classes": classes}


def _classify(
    threshold: str, days: list[FixDay], tested: list[FixDay], settings: FixSettings
) -> dict[str, list[list[int]]]:
    return confusion(_CLASSIFIER, threshold, [day.rows() for day in days], [day.rows() for day in tested], settings)
