"""A currency pair's forecast, as the runner sees it. Its first champion is the naive estimate."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.columns import FEATURE_TABLE
from tickloom.features.fix.window import window_warning
from tickloom.models.fix import loader
from tickloom.models.fix.forecast import LEAST_DAYS, NAIVE, Forecast, needs_torch
from tickloom.models.fix.record import FixFold, FixRecord, summaries
from tickloom.models.promotion import PromotionScores
from tickloom.models.splits import Fold
from tickloom.outcome import counted
from tickloom.report import fix as presenting
from tickloom.report.text import table_lines
from tickloom.studies.fix.pairs import FOREVER, CurrencyPair, FixDay
from tickloom.studies.fix.tuning import tuning_problem
from tickloom.studies.fix.walk import figures_of, fit_baseline, fit_challenger, predict, walk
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
    required,
)
from tickloom.tables.results import Results
from tickloom.venues import origin
from tickloom.workspace import Workspace

_INPUTS = dict.fromkeys(FEATURE_TABLE, "double") | {"ts": "datetime"}
_OUTPUTS = dict.fromkeys(("estimate", "low", "high"), "double")


@dataclass(frozen=True)
class FixGroup(ModelGroup):
    workspace: Workspace
    pair: CurrencyPair

    def __str__(self) -> str:
        return str(self.pair)

    @property
    def model_name(self) -> str:
        return self.pair.model_name

    @property
    def about(self) -> dict[str, str]:
        return self.pair.about

    @property
    def recipe(self) -> object:
        return self.pair.settings.model_dump(exclude={"execution"})

    @property
    def definitions(self) -> Mapping[str, str]:
        return {"averaging_seconds": str(self.pair.settings.averaging_seconds)}

    @property
    def _record(self) -> FixRecord:
        return required(FixRecord.load(self.workspace, self.pair.instrument))

    def _fingerprint_of(self, fold: Fold) -> str:
        return self.pair.digest(self.pair.between(fold.train_start, fold.test_end), vars(fold), code_version(walk))

    def _tested_in(self, fold: Fold) -> list[FixDay]:
        return self.pair.between(fold.test_start, fold.test_end)

    def plan(self) -> list[PlannedFold]:
        if not self.pair.days:
            raise NotEnoughDataError("none of its days has a fix; the view missing_fixes says why")
        return [
            PlannedFold(self._fingerprint_of(fold), [day.predictions for day in self._tested_in(fold)])
            for fold in self.pair.folds
        ]

    def results(self) -> list[Results]:
        return [day.predictions for day in self.pair.built]

    def fingerprint(self) -> str:
        folds = [self._fingerprint_of(fold) for fold in self.pair.folds]
        return self.pair.digest(self.pair.days, folds, code_version(fit_baseline, fit_challenger, loader.save))

    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        pair = self.pair
        digests = {fold: self._fingerprint_of(fold) for fold in pair.folds}
        to_walk = [fold for fold, digest in digests.items() if digest in due]
        known = {fold["fingerprint"]: fold for fold in self._record.folds} if len(to_walk) < len(digests) else {}
        outputs = {}
        for fold, walked in zip(to_walk, walk(pair, pair.models, to_walk, executor), strict=True):
            known[digests[fold]] = FixFold(
                train_start=fold.train_start,
                test_start=fold.test_start,
                test_end=fold.test_end,
                fingerprint=digests[fold],
                days=figures_of(walked),
            )
            outputs[digests[fold]] = [
                Output(day.predictions, pl.concat((days[at].rows for days in walked.values()), how="diagonal_relaxed"))
                for at, day in enumerate(self._tested_in(fold))
            ]
        folds = [known[digest] for digest in digests.values()]
        naive = self._candidate(fit_baseline(pair), [])
        settings = pair.settings.model_dump(mode="json")
        if not (folds and pair.models):
            record = FixRecord(pair.instrument, NAIVE, len(pair.days), folds, settings, trained_until=0)
            return Training(record, outputs, None, naive)
        forecast = fit_challenger(pair, executor)
        until = forecast.trained_until
        record = FixRecord(pair.instrument, forecast.name, len(pair.days), folds, settings, trained_until=until)
        return Training(record, outputs, self._candidate(forecast, folds), naive)

    def _candidate(self, forecast: Forecast, folds: list[FixFold]) -> Candidate:
        pair = self.pair
        scores = summaries(folds)
        metrics = {
            f"{model.replace(':', '/')}_{key}": figures[key]
            for model, figures in scores.items()
            for key in ("mse", "coverage", "p")
        }
        log = RunLog(
            name=f"{pair.instrument} {pair.days[-1].stored.partition.date} {forecast.name}",
            tags=pair.about | {"model": forecast.name},
            note=presenting.caption(pair.instrument, len(pair.days), scores),
            parameters=pair.settings.model_dump(mode="json"),
            inputs=[day.stored.lineage() for day in pair.days],
            metrics=[[metrics]],
            folds=[(fold["test_start"], _errors(fold)) for fold in folds],
            figures=lambda: (
                {"errors": presenting.errors_figure(pair.instrument, scores, pair.settings.half)} if scores else {}
            ),
        )
        libraries = []
        if needs_torch(forecast.name):
            libraries.append("torch")
        if forecast.name == "lightgbm":
            libraries.append("lightgbm")
        save = partial(loader.save, forecast)
        return Candidate(save, loader, _INPUTS, _OUTPUTS, forecast.trained_until, log, libraries=libraries)

    def describe(self) -> Description:
        record = self._record
        scores = summaries(record.folds)
        caption = f"The model is {record.model}. {presenting.caption(record.instrument, record.days, scores)}"
        lines = table_lines(caption, presenting.table(scores)) if scores else [caption]
        dates = (day.stored.partition.date for day in self.pair.days)
        warning = window_warning(dates, self.pair.settings.averaging_seconds)
        return Description(lines, {"model": record.model, "scores": scores}, [warning] if warning else [])

    def can_use(self, model: RegisteredModel) -> bool:
        return model.load(Forecast).half == self.pair.settings.half

    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        """Compare each later day's MSE. The naive estimate is both the baseline and chance."""
        settings = self.pair.settings
        days = self.pair.between(after, FOREVER)[-settings.trial_days :]
        if len(days) < LEAST_DAYS:
            raise NotEnoughDataError(f"the check needs {LEAST_DAYS} later days with a fix")
        forecasts = {role: rival.load(Forecast) for role, rival in rivals.items()} | {"the naive estimate": Forecast()}
        losses = {
            role: np.array([predict(forecast, day).figures["estimate"] for day in days])
            for role, forecast in forecasts.items()
        }
        rows = pl.DataFrame(
            {"date": [day.stored.partition.date for day in days], "ts": [day.period[0] for day in days]}
        )
        extent = counted(len(days), "day")
        data = origin(self.pair.instrument)
        return PromotionScores(
            "MSE", rows, losses, extent, data, higher_is_better=False, first_level=settings.significance
        )

    def scorable(self, model: RegisteredModel) -> Iterator[Scorable]:
        """The later days include those that have no fix yet."""

        def score(day: FixDay) -> Scored:
            return Scored([Output(day.predictions, predict(model.load(Forecast), day).rows)])

        folds = self.pair.folds
        start = max(model.trained_until, folds[0].test_start - 1) if folds else model.trained_until
        for day in self.pair.built:
            if day.period[0] > start and not day.predictions.made_from() and day.rows().height:
                yield Scorable(day.predictions, partial(score, day))

    def tuning_problem(self, models: Sequence[str], scratch: Path) -> TuningProblem:
        return tuning_problem(self.workspace, self.pair, models)


def _errors(fold: FixFold) -> dict[str, float]:
    losses = {model.replace(":", "/"): [day["estimate"] for day in days] for model, days in fold["days"].items()}
    return {f"{model}_mse": sum(by_day) / len(by_day) for model, by_day in losses.items() if by_day}
