"""A venue's spoofing model, as the runner sees it. Each test day is one fold of its plan."""

import datetime
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import polars as pl

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import CLOCK_INTERVAL
from tickloom.features.spoofing.labels import VERDICTS
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.promotion import CHALLENGER, PromotionScores, by_roc_auc
from tickloom.models.spoofing.additions import digests_of
from tickloom.models.spoofing.evaluation import headline
from tickloom.models.spoofing.record import DaySummary, SpoofingRecord
from tickloom.models.spoofing.risk import MIN_POSITIVES
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.models.spoofing.walk import predict, with_baselines
from tickloom.outcome import counted
from tickloom.studies.group import (
    Description,
    Executor,
    ModelGroup,
    Output,
    PackedOutput,
    PlannedFold,
    RegisteredModel,
    Scorable,
    Scored,
    Training,
    TuningProblem,
    model_name,
    required,
)
from tickloom.studies.spoofing.days import SymbolDay, VenueDays
from tickloom.studies.spoofing.final import fit_final
from tickloom.studies.spoofing.rest import outputs_of_the_rest
from tickloom.studies.spoofing.rows import load_ticks
from tickloom.studies.spoofing.runs import candidate
from tickloom.studies.spoofing.tuning import tuning_problem
from tickloom.studies.spoofing.walk import joined, outputs_of, outputs_of_date, walk_day
from tickloom.tables.results import Results
from tickloom.venues import origin
from tickloom.workspace import Workspace

_MOST_DAYS_JUDGED = 5
_UNUSED_NAMED = 3


@dataclass(frozen=True)
class SpoofingGroup(ModelGroup):
    workspace: Workspace
    venue: VenueDays

    def __str__(self) -> str:
        return str(self.venue)

    @property
    def model_name(self) -> str:
        return model_name("spoofing", self.venue.venue, self.venue.label_source)

    @property
    def about(self) -> dict[str, str]:
        return self.venue.about

    @property
    def tags(self) -> dict[str, str]:
        return self.venue.tags

    @property
    def definitions(self) -> dict[str, str]:
        return self.venue.added

    @property
    def recipe(self) -> object:
        return self.venue.settings.model_dump(), digests_of(self.venue.settings)

    @property
    def _record(self) -> SpoofingRecord:
        return required(SpoofingRecord.load(self.workspace, self.venue.venue))

    def _fingerprint_of(self, date: datetime.date) -> str:
        venue = self.venue
        end = venue.hours_on(date)[1]
        days = [(day.symbol, day.date, day.fingerprint) for day in venue.whole_window(date)]
        drawn = [day.symbol for day in venue.judged_on(date)]
        tunings = [vars(tuning) for tuning in venue.tunings if tuning.until < end]
        settings = venue.settings.model_dump(), digests_of(venue.settings)
        code = code_version(walk_day, outputs_of_date, outputs_of_the_rest)
        return fingerprint(days, drawn, venue.label_source, settings, tunings, code)

    def plan(self) -> list[PlannedFold]:
        return [
            PlannedFold(self._fingerprint_of(date), _results_of(self.venue.on(date)))
            for date in self.venue.test_dates()
        ]

    def results(self) -> list[Results]:
        return _results_of(self.venue.days)

    def fingerprint(self) -> str:
        folds = [self._fingerprint_of(date) for date in self.venue.test_dates()]
        evaluated = min(len(folds), self.venue.settings.evaluated_days)
        return fingerprint(folds, evaluated, code_version(fit_final, SpoofingModel.save))

    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        digests = {date: self._fingerprint_of(date) for date in self.venue.test_dates()}
        known = {} if set(digests.values()) <= set(due) else self._record.days
        days: dict[str, DaySummary] = {}
        walked = {}
        outputs: dict[str, list[Output | PackedOutput]] = {}
        for date, digest in digests.items():
            if digest in due:
                walked[date], folds, fitted = walk_day(self.venue, date, executor)
                days[str(date)] = DaySummary(fingerprint=digest, has_predictions=walked[date] is not None, folds=folds)
                outputs[digest] = [
                    *outputs_of_date(self.venue, self.venue.window(date), date, walked[date]),
                    *outputs_of_the_rest(self.venue, date, fitted, executor),
                ]
            else:
                days[str(date)] = known[str(date)]
        # All predictions would not fit in memory for long, and would take longer to score each night.
        predicted = [date for date in digests if days[str(date)]["has_predictions"]]
        evaluated = predicted[-self.venue.settings.evaluated_days :]
        frames: list[pl.DataFrame | None] = []
        for date in evaluated:
            frames += [walked[date]] if date in walked else map(_stored_predictions, self.venue.judged_on(date))
        if self.venue.label_source == VERDICTS and not frames:
            raise NotEnoughDataError(self._lack_of_verdicts())
        predictions = joined(frames, [fold for day in days.values() for fold in day["folds"]])
        model, record = fit_final(self.venue, self.model_name, days, predictions, executor)
        if evaluated != predicted:
            record = replace(record, evaluated_from=str(evaluated[0]))
        return Training(record, outputs, candidate(self.workspace, self.venue, record, predictions, model))

    def _lack_of_verdicts(self) -> str:
        last = self.venue.test_dates()[-1]
        labels = load_ticks(self.venue, self.venue.window(last), sequences=False)["label"]
        positives = int(labels.sum())
        return (
            f"no day yet has {MIN_POSITIVES} rows of each class that were judged before it began. Verdicts on {last} "
            f"and its history give {positives:,} positive and {labels.count() - positives:,} negative rows, each of "
            "which counts only for days after its verdict"
        )

    def describe(self) -> Description:
        record = self._record
        skipped = [fold for fold in record.folds if fold["skipped"]]
        lines = headline(record.evaluation)
        if len(record.evaluated_dates) < len(record.days):
            lines.append(f"These scores are of the test days from {record.evaluated_from} on; see evaluated_days")
        last = self.venue.test_dates()[-1]
        if (drawn := len(self.venue.judged_on(last))) < (symbols := len(self.venue.on(last))):
            lines.append(
                f"It learns from and is judged on {drawn:,} of {symbols:,} symbols, and forecasts all; see max_symbols"
            )
        if skipped:
            last_reason = skipped[-1]["skipped"]
            lines.append(f"{counted(len(skipped), 'fold')} skipped, which the report lists; in the last, {last_reason}")
        if unused := record.unused:
            names = ", ".join(unused[:_UNUSED_NAMED]) + (", ..." if len(unused) > _UNUSED_NAMED else "")
            lines.append(f"{counted(len(unused), 'feature')} left out as null or constant: {names}")
        facts = {
            "test_days": sorted(record.days),
            "evaluated_days": record.evaluated_dates,
            "evaluation": record.evaluation,
            "by_symbol": record.by_symbol,
            "orders": record.orders,
            "threshold": record.threshold,
            "features": list(record.importances),
            "unused_features": record.unused,
            "skipped_folds": skipped,
        }
        return Description(lines, facts, self._tuning_notes())

    def _tuning_notes(self) -> list[str]:
        tuned = {tuning.model for tuning in self.venue.tunings}
        untuned = ", ".join(name for name in self.venue.settings.members if name not in tuned)
        if self.venue.settings.profile != "tuned" or not untuned:
            return []
        return [f"{self.venue.venue}: {untuned} not tuned, so defaults hold; run tickloom tune spoofing"]

    def data_fingerprint(self) -> str:
        return fingerprint([day.fingerprint for day in self.venue.days])

    def walk_forward_scores(self) -> PromotionScores | None:
        digests = {date: self._fingerprint_of(date) for date in self.venue.test_dates()}
        days = [day for day in self._judged_on(digests) if day.predictions.made_from() == digests[day.date]]
        if not days:
            return None
        rows = pl.concat(map(_stored_predictions, days)).drop_nulls("label")
        return self._scores(rows, {CHALLENGER: rows["risk"]}) if rows.height else None

    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        """Compare by ROC AUC on the labelled rows of the latest days."""
        # Verdicts come during the next session, so a model of them is judged on the rest of that day too.
        edge = 1 if self.venue.label_source == VERDICTS else 0
        later = [day for day in self.venue.days if day.is_labelled and day.hours[edge] > after]
        dates = sorted({day.date for day in later})[-_MOST_DAYS_JUDGED:]
        if not dates:
            raise NotEnoughDataError("no labelled day has come since its training")
        models = {role: rival.load(SpoofingModel).market for role, rival in rivals.items()}
        sequences = any(model.steps > 1 for model in models.values())
        days = [day for day in self._judged_on(dates) if day.is_labelled and day.hours[edge] > after]
        rows = load_ticks(self.venue, days, sequences).drop_nulls("label")
        rows = rows.filter(pl.col("ts").cast(pl.Int64) > after)
        if rows.is_empty():
            raise NotEnoughDataError("no label has come since its training")
        challenger = models[CHALLENGER]
        predictions = with_baselines(predict(challenger, rows, explain=False), challenger.training.rate)
        risks = {role: model.score(rows)["risk"] for role, model in models.items()}
        return self._scores(predictions.with_columns(rows["date"]), risks)

    def _judged_on(self, dates: Iterable[datetime.date]) -> list[SymbolDay]:
        days = [day for date in dates for day in self.venue.judged_on(date)]
        return sorted(days, key=lambda day: day.stored.partition)

    def _scores(self, rows: pl.DataFrame, risks: Mapping[str, pl.Series]) -> PromotionScores:
        rivals = {**risks, "the decayed counts": rows["decayed_counts"], "the recent rate": rows["recent_rate"]}
        forecasts = {name: scores.to_numpy() for name, scores in rivals.items()}
        return by_roc_auc(rows, rows["label"].to_numpy(), forecasts, origin(self.venue.venue), CLOCK_INTERVAL)

    def scorable(self, model: RegisteredModel) -> Iterator[Scorable]:
        is_later = pl.col("ts").cast(pl.Int64) > model.trained_until

        @cache
        def trained() -> pl.DataFrame | None:
            last = max(date for date, day in self._record.days.items() if day["has_predictions"])
            try:
                window = self.venue.window(datetime.date.fromisoformat(last))
            except NotEnoughDataError:
                return None
            return load_ticks(self.venue, window, sequences=False).filter(~is_later) if window else None

        def score(day: SymbolDay) -> Scored:
            market = model.load(SpoofingModel).market
            rows = load_ticks(self.venue, [day], market.steps > 1).filter(is_later)
            predictions = with_baselines(predict(market, rows), market.training.rate)
            before = trained()
            return Scored(outputs_of(self.venue, day, predictions, rows.clear() if before is None else before, rows))

        for day in self.venue.days:
            if min(day.hours[1], day.stored.info.last_ts) > model.trained_until:
                yield Scorable(day.predictions, partial(score, day))

    def tuning_problem(self, models: Sequence[str], scratch: Path) -> TuningProblem:
        return tuning_problem(self.workspace, self.venue, models, scratch)


def _results_of(days: Sequence[SymbolDay]) -> list[Results]:
    return [results for day in days for results in (day.predictions, day.drift)]


def _stored_predictions(day: SymbolDay) -> pl.DataFrame:
    return day.predictions.read().with_columns(symbol=pl.lit(day.symbol), date=day.date)
