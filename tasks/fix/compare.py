"""The thesis's table of networks and inputs, and the classifiers."""

from collections.abc import Sequence
from functools import partial

import mlflow

from tickloom.models.deep import NEEDS_TORCH
from tickloom.models.fix.classes import CLASSIFIERS, THRESHOLDS, confusion
from tickloom.models.fix.record import FixComparison, summaries
from tickloom.outcome import Outcome, Status
from tickloom.report import fix as presenting
from tickloom.report.text import table_lines
from tickloom.settings import FIX_MODELS
from tickloom.studies.checks import known_models
from tickloom.studies.fix import NO_PAIRS
from tickloom.studies.fix.pairs import CurrencyPair, find_pairs, usable_models
from tickloom.studies.fix.walk import figures_of, walk
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner


def compare(runner: Runner, names: Sequence[str]) -> Outcome:
    chosen = known_models(names or FIX_MODELS, FIX_MODELS)
    usable = usable_models(chosen)
    pairs = find_pairs(runner.workspace)
    outcome = Outcome("compare", [] if pairs else [f"skipped: {NO_PAIRS}"])
    if usable != chosen:
        outcome.notes.append(f"the networks are left out: {NEEDS_TORCH}")
    outcome.for_each("fix", pairs, partial(_compare, runner, usable, outcome))
    return outcome


def _compare(runner: Runner, names: list[str], outcome: Outcome, pair: CurrencyPair) -> Status:
    walked = walk(pair, names, pair.require_folds(), runner)
    scores = summaries([{"days": figures_of(fold)} for fold in walked])
    thresholds = THRESHOLDS if set(CLASSIFIERS.values()) & set(names) else ()
    jobs = [partial(_classify, pair, threshold) for threshold in thresholds]
    classes = dict(zip(thresholds, runner.run("Classifying", jobs, "a classifier"), strict=True))
    note = presenting.caption(pair.instrument, len(pair.days), scores)
    tags = pair.about | {"kind": "comparison", "mlflow.note.content": note}
    with tracking.run(runner.workspace, "fix", f"{pair.instrument} compare", tags) as run_id:
        mlflow.log_params(tracking.flatten(pair.settings.model_dump(mode="json")))
        mlflow.log_figure(presenting.errors_figure(pair.instrument, scores, pair.settings.half), "plots/errors.png")
        mlflow.log_dict(classes, "confusion.json")
        for name, figures in scores.items():
            tracking.log_child(run_id, name, tags | {"kind": "variant", "variant": name}, {}, figures)
    comparison = FixComparison(pair.instrument, len(pair.days), scores, classes, run_id)
    comparison.save(runner.workspace)
    for part in presenting.comparison_parts(comparison):
        outcome.summary += table_lines(f"{pair.instrument}. {part.title}. {part.caption}", part.table)
    return Status("compared", {"scores": scores, "classes": classes}, run_id=run_id)


def _classify(pair: CurrencyPair, threshold: str) -> dict[str, list[list[int]]]:
    """Fit once, before the first fold."""
    first = pair.folds[0]
    trained = [day.rows() for day in pair.between(first.train_start, first.test_start)]
    tested = [day.rows() for day in pair.between(first.test_start, pair.folds[-1].test_end)]
    return confusion(threshold, trained, tested, pair.settings)
