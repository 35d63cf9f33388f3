"""A pair's model, as the runner sees it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import polars as pl

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.leadlag import loader
from tickloom.models.leadlag.adlmlr import Adlmlr, call
from tickloom.models.leadlag.record import PairFold, PairRecord
from tickloom.models.leadlag.walk import SIDES, predictions_of
from tickloom.models.promotion import CHALLENGER, CHANCE, PromotionScores
from tickloom.models.splits import Fold
from tickloom.report import leadlag as presenting
from tickloom.settings import split_instrument
from tickloom.studies.group import (
    Candidate,
    Description,
    Executor,
    ModelGroup,
    PlannedFold,
    RegisteredModel,
    RunLog,
    Scorable,
    Scored,
    Training,
    model_name,
    required,
)
from tickloom.studies.leadlag.pairs import Pair
from tickloom.studies.leadlag.walk import fit_side, load_clusters, output_of, predictions_on, walk_side
from tickloom.tables.instruments import SharedDay
from tickloom.tables.results import Results
from tickloom.venues import origin
from tickloom.workspace import Workspace

_SIDES_JUDGED = ("bid", "ask")
_MOST_FOLDS_JUDGED = 4
_OUTPUTS = {"signal": "integer", "p_down": "double", "p_up": "double"}


@dataclass(frozen=True)
class LeadLagGroup(ModelGroup):
    workspace: Workspace
    pair: Pair

    def __str__(self) -> str:
        return f"{self.pair.leader} leading {self.pair.lagger}, {origin(self.pair.lagger)} data"

    @property
    def model_name(self) -> str:
        return model_name("leadlag", *split_instrument(self.pair.leader), *split_instrument(self.pair.lagger))

    @property
    def about(self) -> dict[str, str]:
        lagger = self.pair.lagger
        venue = split_instrument(lagger)[0]
        return {"venue": venue, "data": origin(lagger), "leader": self.pair.leader, "lagger": lagger}

    @property
    def recipe(self) -> object:
        return self.pair.settings.model_dump(exclude={"pairs"})

    @property
    def _record(self) -> PairRecord:
        return required(PairRecord.load(self.workspace, self.pair.lagger))

    def _fingerprint_of(self, fold: Fold) -> str:
        inputs = [day.fingerprint for day in self.pair.days_of(fold)]
        return fingerprint(self.pair.leader, inputs, vars(fold), self.recipe, code_version(walk_side, output_of))

    def plan(self) -> list[PlannedFold]:
        return [
            PlannedFold(self._fingerprint_of(fold), [predictions_on(day) for day in self.pair.tested_in(fold)])
            for fold in self.pair.folds
        ]

    def results(self) -> list[Results]:
        return [predictions_on(day) for day in self.pair.days]

    def fingerprint(self) -> str:
        folds = [self._fingerprint_of(fold) for fold in self.pair.folds]
        return fingerprint(folds, code_version(fit_side, loader.save))

    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        pair = self.pair
        digests = {fold: self._fingerprint_of(fold) for fold in pair.folds}
        to_walk = [fold for fold, digest in digests.items() if digest in due]
        known = {fold["fingerprint"]: fold for fold in self._record.folds} if len(to_walk) < len(digests) else {}
        jobs = [partial(walk_side, pair.days_of(fold), side, fold, pair.settings) for fold in to_walk for side in SIDES]
        results = iter(executor.run(f"Walking through {pair.lagger}", jobs, "a fold"))
        outputs = {}
        for fold in to_walk:
            sides = {side: next(results) for side in SIDES}
            known[digests[fold]] = PairFold(
                train_start=fold.train_start,
                test_start=fold.test_start,
                test_end=fold.test_end,
                fingerprint=digests[fold],
                sides={side: walked.summary for side, walked in sides.items()},
            )
            predictions = {side: walked.predictions for side, walked in sides.items()}
            outputs[digests[fold]] = [output_of(day, predictions) for day in pair.tested_in(fold)]
        folds = [known[digest] for digest in digests.values()]
        if not any("model" in side for fold in folds for side in fold["sides"].values()):
            raise NotEnoughDataError(f"no fold could be fitted: {folds[-1]['sides']['bid']['skipped']}")
        fits = [partial(fit_side, pair.days, side, pair.settings) for side in SIDES]
        models = dict(zip(SIDES, executor.run(f"Fitting {self.model_name}", fits, "the final fit"), strict=True))
        until = max(model.trained_until for model in models.values())
        record = PairRecord(pair.leader, pair.lagger, pair.settings.model_dump(mode="json"), folds, trained_until=until)
        return Training(record, outputs, self._candidate(record, models))

    def _candidate(self, record: PairRecord, models: dict[str, Adlmlr]) -> Candidate:
        pair = self.pair
        thresholds = {f"{side}_k": model.threshold for side, model in models.items()}
        metrics = {
            f"{side}/{name}_{key}": scores[key]
            for side in SIDES
            for name, scores in record.scores(side).items()
            for key in ("signals", "accuracy")
        }
        log = RunLog(
            name=f"{pair.leader} to {pair.lagger} {pair.days[-1].date}",
            tags=self.about,
            note="\n\n".join([str(self), *presenting.headline(record)]),
            parameters=pair.settings.model_dump(exclude={"pairs"}) | thresholds,
            inputs=[stored.lineage() for day in pair.days for stored in day.partitions],
            metrics=[[metrics]],
            folds=[(fold["test_start"], _accuracies(fold)) for fold in record.folds],
            figures=lambda: {"thresholds": presenting.thresholds(record)},
        )
        inputs = dict.fromkeys(models["bid"].columns, "double") | {"side": "string"}
        return Candidate(partial(loader.save, models), loader, inputs, _OUTPUTS, record.trained_until, log)

    def describe(self) -> Description:
        record = self._record
        return Description(presenting.headline(record), {"scores": {side: record.scores(side) for side in SIDES}})

    def walk_forward_scores(self) -> PromotionScores:
        frames = []
        for fold in self._record.folds[-_MOST_FOLDS_JUDGED:]:
            times = Fold(fold["train_start"], fold["test_start"], fold["test_end"])
            days = self.pair.tested_in(times)
            for side in _SIDES_JUDGED:
                if days and "model" in fold["sides"][side]:
                    model = Adlmlr(**fold["sides"][side]["model"])
                    frames.append(_right_calls({CHALLENGER: model}, times.test(load_clusters(days, side, model.lags))))
        return self._scores(frames)

    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        """Count how often the likeliest direction is right."""
        days = [day for day in self.pair.days if day.span[0] > after][-self.pair.settings.retrain_days :]
        if not days:
            raise NotEnoughDataError("no day has come since its training")
        models: dict[str, dict[str, Adlmlr]] = {role: rival.load(dict) for role, rival in rivals.items()}
        lags = max(sides["bid"].lags for sides in models.values())
        frames = [
            _right_calls({role: sides[side] for role, sides in models.items()}, load_clusters(days, side, lags))
            for side in _SIDES_JUDGED
        ]
        return self._scores(frames)

    def _scores(self, frames: list[pl.DataFrame]) -> PromotionScores:
        clusters = sum(frame.height for frame in frames)
        if clusters < self.pair.settings.min_signals:
            raise NotEnoughDataError(f"the check needs {self.pair.settings.min_signals} later clusters")
        rows = pl.concat(frames)
        credits = {right.name: right.to_numpy().astype(float) for right in rows.drop("date", "ts")}
        return PromotionScores("accuracy", rows, credits, f"{clusters:,} clusters", origin(self.pair.lagger))

    def scorable(self, model: RegisteredModel) -> Iterator[Scorable]:
        def score(day: SharedDay) -> Scored:
            sides: dict[str, Adlmlr] = model.load(dict)
            predictions = {
                side: predictions_of(forecast, load_clusters([day], side, forecast.lags))
                for side, forecast in sides.items()
            }
            return Scored([output_of(day, predictions)])

        for day in self.pair.days:
            if day.span[0] > model.trained_until:
                yield Scorable(predictions_on(day), partial(score, day))


def _right_calls(models: Mapping[str, Adlmlr], clusters: pl.DataFrame) -> pl.DataFrame:
    """Say which forecasts were right. Chance tosses a coin between up and down."""
    label = pl.col("label")
    right = {role: label == call(model.chances(clusters))[0] for role, model in models.items()}
    right["the sign of the leader"] = label == pl.col("leader_1").sign()
    right["the lagger's reversal"] = label == -pl.col("lagger_1").sign()
    right[CHANCE] = (label != 0) / 2
    return clusters.select("date", "ts", **right)


def _accuracies(fold: PairFold) -> dict[str, float]:
    return {
        f"{side}/{name}_accuracy": right / signals
        for side, summary in fold["sides"].items()
        for name, (signals, right) in summary.get("hits", {}).items()
        if signals
    }
