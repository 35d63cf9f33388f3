"""A venue's model of a user's study, as the runner sees it."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from tickloom.code.blame import blamed
from tickloom.code.version import code_version
from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.models.estimators import parameters_of
from tickloom.models.promotion import CHALLENGER, CHAMPION, PromotionScores, by_roc_auc
from tickloom.models.splits import Fold
from tickloom.models.user import loader
from tickloom.models.user.columns import PREDICTION_TABLE
from tickloom.models.user.evaluation import MODEL, TITLES, evaluate, forecasts_of
from tickloom.models.user.predictor import Predictor
from tickloom.models.user.record import FoldSummary, StudyRecord
from tickloom.report import user as presenting
from tickloom.research.definitions import Study
from tickloom.studies.group import (
    Candidate,
    Description,
    Executor,
    ModelGroup,
    Output,
    PlannedFold,
    RegisteredModel,
    RunLog,
    Scorable,
    Scored,
    Training,
    TuningProblem,
    model_name,
    required,
)
from tickloom.studies.user.days import SymbolDay, VenueDays, load_rows
from tickloom.studies.user.tuning import tuning_problem
from tickloom.studies.user.walk import evaluate_walk, fit_latest, fold_job, walk_fold
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND, origin

_MOST_DAYS_JUDGED = 5
_LEAST_ROWS_JUDGED = 50
_LONGEST_TEXT = 300
_FOREVER = 2**63
_PREDICTION_COLUMNS = ["symbol", "date", "ts", "label", "prediction", "trained_until", "constant", "past_labels"]


@dataclass(frozen=True)
class UserGroup(ModelGroup):
    """The folds of a lone day share its file, so the runner sees all folds that test the same days as one."""

    venue: VenueDays
    awaits_tables: bool = False

    def __str__(self) -> str:
        return f"{self.venue.venue}, {origin(self.venue.venue)} data"

    @property
    def model_name(self) -> str:
        return model_name(self._study.name, self.venue.venue)

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue.venue, "data": origin(self.venue.venue)}

    @property
    def definitions(self) -> dict[str, str]:
        return self.venue.definitions

    @property
    def _study(self) -> Study:
        return self.venue.study

    @property
    def recipe(self) -> object:
        return self._study.estimator.digest, vars(self._study.split), self._study.every, self._study.seed

    @property
    def _record(self) -> StudyRecord:
        return required(StudyRecord.load(self.venue.workspace, self._study.name, self.venue.venue))

    def _results_of(self, stored: StoredPartition) -> Results:
        table = f"predictions_{self._study.name}"
        return Results(stored.lake, table, stored.partition, PREDICTION_TABLE, self.venue.inputs_of(stored))

    @cached_property
    def _batches(self) -> dict[str, list[Fold]]:
        """The folds that test the same days, by their fingerprint."""
        folds = self.venue.folds
        batches = [folds] if len(self.venue.periods) == 1 else [[fold] for fold in folds]
        return {
            self.venue.digest(
                self.venue.between(batch[0].train_start, batch[-1].test_end),
                [(vars(fold), self.venue.tuned_at(fold.test_start)) for fold in batch],
                code_version(walk_fold),
            ): batch
            for batch in batches
        }

    def _tested_in(self, folds: Sequence[Fold]) -> list[SymbolDay]:
        return self.venue.between(folds[0].test_start, folds[-1].test_end)

    @property
    def _latest_days(self) -> list[SymbolDay]:
        return self.venue.between(self._study.split.window_start(self.venue.periods), _FOREVER)

    def plan(self) -> list[PlannedFold]:
        return [
            PlannedFold(digest, [self._results_of(day.stored) for day in self._tested_in(folds)])
            for digest, folds in self._batches.items()
        ]

    def results(self) -> list[Results]:
        return [self._results_of(stored) for stored in self.venue.partitions]

    def fingerprint(self) -> str:
        code = code_version(fit_latest, evaluate, Predictor.save)
        return self.venue.digest(self._latest_days, list(self._batches), self.venue.tuned_at(_FOREVER), code)

    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        venue = self.venue
        to_walk = [fold for digest, folds in self._batches.items() if digest in due for fold in folds]
        jobs = [fold_job(venue, fold) for fold in to_walk]
        walked = dict(zip(to_walk, executor.run(f"Walking through {self.model_name}", jobs, "a fold"), strict=True))
        known = {} if len(due) == len(self._batches) else {fold["test_start"]: fold for fold in self._record.folds}
        summaries: list[FoldSummary] = []
        frames: list[pl.DataFrame] = []
        outputs = {}
        for digest, folds in self._batches.items():
            if digest in due:
                summaries += [walked[fold].summary for fold in folds]
                tested = [rows for fold in folds if (rows := walked[fold].predictions) is not None]
                outputs[digest] = self._outputs(pl.concat(tested), self._tested_in(folds)) if tested else []
                frames += tested
            else:
                summaries += [known[fold.test_start] for fold in folds]
                if any("scores" in known[fold.test_start] for fold in folds):
                    frames += map(self._stored_predictions, self._tested_in(folds))
        evaluation = evaluate_walk(venue, frames, summaries)
        final_fit = partial(fit_latest, self._latest_days, venue.recipe(venue.tuned_at(_FOREVER)))
        (predictor,) = executor.run(f"Fitting {self.model_name}", [final_fit], "the final fit")
        if isinstance(predictor, str):
            raise NotEnoughDataError(predictor)
        record = StudyRecord(
            self._study.name,
            venue.venue,
            self._study.label.meaning(),
            _spelled(predictor.estimator),
            list(venue.columns),
            summaries,
            evaluation,
            venue.left_out(),
            trained_until=predictor.trained_until,
        )
        return Training(record, outputs, self._candidate(record, predictor))

    def _outputs(self, predictions: pl.DataFrame, days: Sequence[SymbolDay]) -> list[Output]:
        by_partition = predictions.partition_by("symbol", "date", as_dict=True)
        outputs = []
        for day in days:
            rows = by_partition.get((day.stored.partition.symbol, day.stored.partition.date), predictions.clear())
            outputs.append(Output(self._results_of(day.stored), rows))
        return outputs

    def _stored_predictions(self, day: SymbolDay) -> pl.DataFrame:
        partition = day.stored.partition
        rows = self._results_of(day.stored).read()
        return rows.with_columns(symbol=pl.lit(partition.symbol), date=partition.date)[_PREDICTION_COLUMNS]

    def _candidate(self, record: StudyRecord, predictor: Predictor) -> Candidate:
        study = self._study
        evaluation = record.evaluation
        metric = evaluation["metric"]
        overall = {_metric_name(name, metric): scores["score"] for name, scores in evaluation["forecasts"].items()}
        low, high = evaluation["forecasts"][MODEL]["interval"] or (None, None)
        overall |= {f"model_{metric}_low": low, f"model_{metric}_high": high, "rows": evaluation["rows"]}
        overall["rows_left_out"] = record.left_out["missing_feature"]
        by_fold = [
            (fold["test_start"], {_metric_name(name, metric): score for name, score in fold.get("scores", {}).items()})
            for fold in record.folds
        ]
        estimator = {key: value for key, value in parameters_of(predictor.estimator).items() if _is_plain(key, value)}
        log = RunLog(
            name=f"{record.venue} {max(day.stored.partition.date for day in self.venue.days)}",
            tags=self.about | {"task": self.venue.task.kind, "source": study.place.file},
            note="\n\n".join([f"{self}. {record.label}.", *self._headline(record)]),
            parameters={
                "every": f"{study.every / SECOND:g}s",
                "horizon": f"{study.label.horizon / SECOND:g}s",
                "label": study.label.name,
                "features": ", ".join(record.features),
                "seed": study.seed,
                "split": vars(study.split),
                "model": record.model,
                "estimator": estimator,
            },
            inputs=[day.stored.lineage(self.venue.inputs_of(day.stored)) for day in self.venue.days],
            metrics=[[overall]],
            folds=by_fold,
            figures=partial(presenting.figures, study.name, record.venue, evaluation, record.folds),
            documents={"evaluation": {"evaluation": evaluation, "folds": record.folds, "left_out": record.left_out}},
        )

        def save(folder: Path) -> None:
            with blamed(study.place, "storing the model"):
                predictor.save(folder)

        inputs = dict.fromkeys(predictor.columns, "double")
        libraries = ("cloudpickle", "sklearn", *study.estimator.libraries)
        return Candidate(save, loader, inputs, {"prediction": "double"}, record.trained_until, log, libraries=libraries)

    def _headline(self, record: StudyRecord) -> list[str]:
        return presenting.headline(record.evaluation, record.folds, record.left_out)

    def describe(self) -> Description:
        record = self._record
        evaluation = {key: value for key, value in record.evaluation.items() if key not in ("bins", "roc")}
        facts = {"features": record.features, "evaluation": evaluation, "folds": record.folds}
        return Description(self._headline(record), facts | {"left_out": record.left_out})

    def walk_forward_scores(self) -> PromotionScores | None:
        days = [
            day
            for digest, folds in self._batches.items()
            for day in self._tested_in(folds)
            if self._results_of(day.stored).made_from() == digest
        ]
        if not days:
            return None
        return self._scores(pl.concat(map(self._stored_predictions, days)).drop_nulls("label"), {})

    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        """Compare on the latest days, and on the rows that both can take."""
        periods = [period for period in self.venue.periods if period[1] > after + 1][-_MOST_DAYS_JUDGED:]
        rows = load_rows(self.venue.between(periods[0][0], _FOREVER) if periods else self.venue.days[-1:])
        rows = rows.drop_nulls("label").filter(pl.col("ts").cast(pl.Int64) > after)
        if rows.is_empty():
            raise NotEnoughDataError("no labelled row has come since its training")
        predictors = {role: rival.load(Predictor) for role, rival in rivals.items()}
        for predictor in predictors.values():
            rows = predictor.usable(rows)
        if rows.height < _LEAST_ROWS_JUDGED:
            raise NotEnoughDataError(f"the check needs {_LEAST_ROWS_JUDGED} later rows")
        with blamed(self._study.place, "the model"):
            predictions = predictors[CHALLENGER].predictions(rows)
            champion = {CHAMPION: predictors[CHAMPION].predict(rows)} if CHAMPION in predictors else {}
        return self._scores(predictions, champion)

    def _scores(self, predictions: pl.DataFrame, champion: Mapping[str, Floats]) -> PromotionScores:
        """For a number, the training mean and zero stand for chance."""
        if predictions.is_empty():
            raise NotEnoughDataError("no test row has a label")
        task = self.venue.task
        baselines = forecasts_of(task, predictions)
        forecasts = {CHALLENGER: baselines.pop(MODEL), **champion}
        forecasts |= {TITLES[name]: values for name, values in baselines.items()}
        targets = task.targets(predictions)
        data = origin(self.venue.venue)
        horizon = self._study.label.horizon
        if task.is_binary:
            return by_roc_auc(predictions, targets, forecasts, data, horizon)
        losses = {name: (values - targets) ** 2 for name, values in forecasts.items()}
        extent = f"{predictions.height:,} rows"
        return PromotionScores("MSE", predictions, losses, extent, data, higher_is_better=False, horizon=horizon)

    def scorable(self, model: RegisteredModel) -> Iterator[Scorable]:
        def score(day: SymbolDay) -> Scored:
            predictor = model.load(Predictor)
            rows = day.rows().filter(pl.col("ts").cast(pl.Int64) > model.trained_until)
            with blamed(self._study.place, "the model"):
                predictions = predictor.predictions(rows)
            left_out = rows.height - predictions.height
            notes = [f"{day.stored.partition}: {left_out:,} of {rows.height:,} rows left out for a missing feature"]
            return Scored([Output(self._results_of(day.stored), predictions)], notes if left_out else [])

        for day in self.venue.days:
            if day.stored.period[1] > model.trained_until + self._study.every:
                yield Scorable(self._results_of(day.stored), partial(score, day))

    def tuning_problem(self, models: Sequence[str], scratch: Path) -> TuningProblem:
        return tuning_problem(self.venue)


def _metric_name(forecast: str, metric: str) -> str:
    return f"{'model' if forecast == MODEL else forecast}_{metric}"


def _is_plain(key: str, value: object) -> bool:
    """Say whether MLflow can show a parameter."""
    return isinstance(value, int | float | str | tuple | None) and bool(re.fullmatch(r"[\w. -]+", key))


def _spelled(estimator: object) -> str:
    """A long or default ``repr`` says less than the class's name."""
    text = " ".join(repr(estimator).split())
    return text if len(text) <= _LONGEST_TEXT and " at 0x" not in text else type(estimator).__name__
