"""A venue's detector, as the runner sees it. Each date is one fold, watched by a detector of the dates before it."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly import loader
from tickloom.models.anomaly.additions import detectors_of
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.detector import Detector, budget_per_hour
from tickloom.models.anomaly.loader import PATTERN_INPUTS
from tickloom.models.anomaly.record import AnomalyRecord, WatchedDay
from tickloom.models.promotion import PromotionScores
from tickloom.outcome import counted
from tickloom.report.anomaly import rate_text
from tickloom.studies.anomaly.blind_spots import blind_spots
from tickloom.studies.anomaly.days import SymbolDay, VenueDays
from tickloom.studies.anomaly.judging import judge_on_injected
from tickloom.studies.anomaly.watch import Watch, fit_and_watch, watch
from tickloom.studies.group import (
    Candidate,
    Description,
    Executor,
    Metrics,
    ModelGroup,
    Output,
    PlannedFold,
    RegisteredModel,
    RunLog,
    Scorable,
    Scored,
    Training,
    model_name,
    required,
)
from tickloom.tables.results import Results
from tickloom.venues import MINUTE, midnight
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class AnomalyGroup(ModelGroup):
    workspace: Workspace
    venue: VenueDays

    def __str__(self) -> str:
        return str(self.venue)

    @property
    def model_name(self) -> str:
        return model_name("anomaly", self.venue.venue, self.venue.feature_set.name)

    @property
    def about(self) -> dict[str, str]:
        return self.venue.about

    @property
    def recipe(self) -> object:
        return self.venue.settings.model_dump()

    @property
    def _record(self) -> AnomalyRecord:
        return required(AnomalyRecord.load(self.workspace, self.venue.venue, self.venue.feature_set.name))

    @cached_property
    def _fingerprints(self) -> dict[datetime.date, str]:
        added = detectors_of(self.venue.settings).get(self.venue.settings.detector)
        learners = spec_of(self.venue.settings.detector).learners(self.venue.feature_set)
        code = code_version(fit_and_watch, Watch.rows_of)
        shared = self.venue.settings.model_dump(), added and added.digest, learners, code
        return {
            date: fingerprint(
                [(day.symbol, day.date, day.fingerprint) for day in (*due.history, *due.days)], due.budget, shared
            )
            for date, due in self.venue.dates.items()
        }

    def plan(self) -> list[PlannedFold]:
        return [
            PlannedFold(digest, [day.alerts for day in self.venue.dates[date].days])
            for date, digest in self._fingerprints.items()
        ]

    def results(self) -> list[Results]:
        return [day.alerts for day in self.venue.days]

    def fingerprint(self) -> str:
        return fingerprint(list(self._fingerprints.values()), code_version(Detector.save))

    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        if not self.venue.dates:
            raise NotEnoughDataError("it has no events in the venue's hours")
        dates = [date for date, digest in self._fingerprints.items() if digest in due]
        days = dict(self._record.days) if len(dates) < len(self._fingerprints) else {}
        outputs = {}
        watches = self._watch(dates, executor)
        for date, seen in watches.items():
            digest = self._fingerprints[date]
            days[str(date)] = _summary(digest, seen)
            symbols = self.venue.dates[date].days
            outputs[digest] = [] if isinstance(seen, str) else [_output(seen, day) for day in symbols]
        days = {str(date): days[str(date)] for date in self.venue.dates}
        watched = [date for date in self.venue.dates if "skipped" not in days[str(date)]]
        if not watched:
            raise NotEnoughDataError([*days.values()][-1]["skipped"])
        # The registered detector is that of the last date which has one, so that date runs again if it must.
        last = watched[-1]
        detector = _detector_of(watches.get(last)) or _detector_of(self._watch([last], executor)[last])
        assert detector
        settings = self.venue.settings.model_dump(mode="json")
        names = self.venue.venue, self.venue.feature_set.name
        record = AnomalyRecord(
            *names, settings, days, blind_spots(self.venue.dates[last].days), trained_until=detector.trained_until
        )
        return Training(record, outputs, self._candidate(record, last, detector))

    def _watch(self, dates: list[datetime.date], executor: Executor) -> dict[datetime.date, Watch | str]:
        jobs = [partial(fit_and_watch, self.venue.dates[date], date == dates[-1]) for date in dates]
        return dict(zip(dates, executor.run(f"Watching {self.venue.venue}", jobs, "a day"), strict=True))

    def _candidate(self, record: AnomalyRecord, last: datetime.date, detector: Detector) -> Candidate:
        features = self.venue.feature_set
        totals = {
            "alerts": record.total("alerts"),
            "symbol_hours": record.total("symbol_hours"),
            "threshold": detector.threshold,
            "budget_per_hour": budget_per_hour(self.venue.settings, features),
        }
        days = record.days.values()
        by_day: list[Metrics] = [
            {"day/alerts": day.get("alerts"), "day/symbol_hours": day.get("symbol_hours")} for day in days
        ]
        by_fold = [
            (midnight(date), {"alerts_per_symbol_hour": day["alerts"] / day["symbol_hours"]})
            for date, day in record.days.items()
            if day.get("symbol_hours")
        ]
        networks = [learner.network for learner in detector.signals.learners.values() if learner.network]
        losses = [[{"validation_loss": loss} for loss in network.losses.tolist()] for network in networks]
        read = [*self.venue.dates[last].history, *self.venue.dates[last].days]
        log = RunLog(
            name=f"{self.venue.venue} {last} {detector.name}",
            tags=self.about | {"detector": detector.name},
            note=rate_text(record),
            parameters=record.settings,
            inputs=[day.stored.lineage(day.fingerprint) for day in read],
            metrics=[[totals], by_day, *losses],
            folds=by_fold,
        )
        inputs = {"symbol": "string", "seq": "long", "ts": "datetime"}
        inputs |= dict.fromkeys((*features.features, *features.rules), "double")
        if detector.name == "order_svm":
            inputs["age_ns"] = "double"
        optional = []
        if detector.scenarios:  # it takes either kind of rows
            inputs |= PATTERN_INPUTS
            optional = [name for name in inputs if name not in ("symbol", "seq", "ts")]
        libraries = ["torch"] if networks else []
        if added := detectors_of(self.venue.settings).get(self.venue.settings.detector):
            libraries += ["cloudpickle", *added.libraries]
        outputs = {"score": "double", "alarm": "boolean"}
        return Candidate(detector.save, loader, inputs, outputs, detector.trained_until, log, optional, libraries)

    def describe(self) -> Description:
        record = self._record
        skipped = {date: day["skipped"] for date, day in record.days.items() if "skipped" in day}
        unscored = {
            f"{symbol} {date}": reason
            for date, day in record.days.items()
            for symbol, reason in day.get("unscored", {}).items()
        }
        lines = [rate_text(record), *record.blind_spots]
        for noun, reasons in (("day", skipped), ("partition", unscored)):
            if reasons:
                name, reason = [*reasons.items()][-1]
                lines.append(f"{counted(len(reasons), noun)} not scored, such as {name}: {reason}")
        facts = {
            "detector": self.venue.settings.detector,
            "alerts": int(record.total("alerts")),
            "symbol_hours": record.total("symbol_hours"),
            "over_budget": int(record.total("over_budget")),
            "blind_spots": record.blind_spots,
            "unscored": skipped | unscored,
        }
        return Description(lines, facts)

    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        if self.venue.feature_set != LEVEL_1:
            raise NotEnoughDataError("frauds cannot be injected into trades alone")
        latest = [day for date in [*self.venue.dates.values()][-1:] for day in date.days]
        days = [day for day in latest if day.period[1] > after + 10 * MINUTE]
        if not days:
            raise NotEnoughDataError("no day has come since its training")
        settings = self.venue.settings
        detectors = {role: rival.load(Detector) for role, rival in rivals.items()}
        return judge_on_injected(detectors, days, after, settings.alerts_per_hour, settings.seed)

    def scorable(self, model: RegisteredModel) -> Iterator[Scorable]:
        start = model.trained_until + 1
        watched_together = set()

        def score(day: SymbolDay) -> Scored:
            date = self.venue.dates[day.date]
            if day.date in watched_together:
                return Scored([])
            days = [day] if date.budget is None else date.days  # a budget is shared among a date's symbols
            seen = watch(model.load(Detector), days, start, date.budget)
            if date.budget is not None:
                watched_together.add(day.date)
            due = [one for one in days if one.alerts.is_from_registered_model() or not one.alerts.made_from()]
            notes = [
                f"{one.stored.partition} is not scored: {seen.unscored[one.symbol]}"
                for one in due
                if one.symbol in seen.unscored
            ]
            return Scored([_output(seen, one) for one in due], notes)

        for day in self.venue.days:
            if day.period[1] > max(start, day.period[0]):
                yield Scorable(day.alerts, partial(score, day))


def _detector_of(seen: Watch | str | None) -> Detector | None:
    return seen.detector if isinstance(seen, Watch) else None


def _output(seen: Watch, day: SymbolDay) -> Output:
    return Output(day.alerts, seen.rows_of(day))


def _summary(digest: str, seen: Watch | str) -> WatchedDay:
    if isinstance(seen, str):
        return WatchedDay(fingerprint=digest, skipped=seen)
    alerts = sum(map(len, seen.alerts.values()))
    return WatchedDay(
        fingerprint=digest, alerts=alerts, symbol_hours=seen.hours, over_budget=seen.over_budget, unscored=seen.unscored
    )
