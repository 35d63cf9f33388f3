"""A study, its walk-forward split, and additions to the built-in studies, as a user writes them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Literal

from tickloom.code.blame import Place
from tickloom.errors import UsageError, suggest
from tickloom.models.estimators import Estimator, UserEstimator, checked_ranges
from tickloom.models.search import Ranges
from tickloom.models.splits import Fold, walk_forward
from tickloom.models.spoofing.columns import PREDICTION_TABLE
from tickloom.research.day import Duration, interval
from tickloom.research.references import Reference
from tickloom.research.signals import PARTITION_KEYS, Feature, Label
from tickloom.settings import DETECTOR_NAMES, MODEL_NAMES
from tickloom.venues import MINUTE

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")
_WINDOWS = ("rolling", "expanding")
# A model's scores become a column beside those of the predictions.
_TAKEN_BY_SPOOFING = (*MODEL_NAMES, *PREDICTION_TABLE, *PARTITION_KEYS)


@dataclass(frozen=True)
class WalkForward:
    """How a study is tested: fit on the past, predict what follows, move on and fit again.

    Testing starts after ``train_days`` days, or on the second day while there are no more than that. A lone day is
    tested from its middle on.

    Args:
        train_days: How many days with data a rolling window holds, and an expanding one starts with.
        retrain_days: How many days each fit predicts.
        window: ``"rolling"`` drops the oldest data as new comes, and ``"expanding"`` keeps it.
        retrain_minutes: How long each fit predicts within a lone day.
    """

    train_days: int = 5
    retrain_days: int = 1
    window: Literal["rolling", "expanding"] = "rolling"
    retrain_minutes: int = 30

    def __post_init__(self) -> None:
        for name in ("train_days", "retrain_days", "retrain_minutes"):
            value = getattr(self, name)
            if type(value) is not int or value < 1:
                raise UsageError(f"{name} must be a whole number of 1 or more, not {value!r}")
        if self.window not in _WINDOWS:
            raise UsageError(f"unknown window {self.window!r}; {suggest(str(self.window), _WINDOWS)}")

    def folds(self, periods: Sequence[tuple[int, int]]) -> list[Fold]:
        """Cut the days, each given by its start and end, into folds."""
        if len(periods) == 1:
            start, end = periods[0]
            middle = (start + end) // 2
            whole_minute = -(-middle // MINUTE) * MINUTE
            test_start = whole_minute if end - start > 10 * MINUTE else middle
            return walk_forward(start, test_start, end, self.retrain_minutes * MINUTE, self.window)
        first = self.train_days if len(periods) > self.train_days else 1
        return [
            Fold(self.window_start(periods[:at]), periods[at][0], periods[at : at + self.retrain_days][-1][1])
            for at in range(first, len(periods), self.retrain_days)
        ]

    def window_start(self, periods: Sequence[tuple[int, int]]) -> int:
        """Return where the training of a model starts that is fitted after these days."""
        return (periods[-self.train_days :] if self.window == "rolling" else periods)[0][0]


class Study:
    """Features, a label and a model, which Tickloom builds, tests walk-forward and registers for each venue.

    Args:
        name: Letters, digits and ``_``. It names the views ``features_NAME``, ``labels_NAME`` and
            ``predictions_NAME``, and the model ``NAME-VENUE``.
        every: The interval of its clock, such as ``"10s"``. There is a row for each tick.
        features: Functions marked with ``@feature``, and columns of Tickloom's tables as ``"VIEW.COLUMN"``.
        label: A function marked with ``@label``.
        model: An unfitted scikit-learn-compatible classifier or regressor. Each fit takes a copy.
        split: How it is tested.
        ranges: What ``tickloom tune`` may try, by the name that ``model.set_params`` takes: a tuple of the lowest
            and the highest value, or a list of choices.
        instruments: Patterns such as ``"NASDAQ:*"`` for the ``VENUE:SYMBOL`` that it covers. By default all.
        strategy: A strategy's file, relative to the study's, that each night backtests on its predictions.
        seed: For each ``random_state`` that the model leaves at None, and for the global generators.
    """

    def __init__(
        self,
        name: str,
        *,
        every: Duration,
        features: Sequence[Feature | str],
        label: Label,
        model: Estimator,
        split: WalkForward = WalkForward(),
        ranges: Ranges | None = None,
        instruments: Sequence[str] = ("*",),
        strategy: str | Path | None = None,
        seed: int = 0,
    ) -> None:
        self.place = Place.of_caller(1)
        self.name = _checked_name(name)
        self.every = interval(every)
        self.features = _checked_features(features)
        self.label = label
        self.model = model
        self.split = split
        self.instruments = (instruments,) if isinstance(instruments, str) else tuple(instruments)
        self.strategy = Path(self.place.file).parent / strategy if strategy else None
        self.seed = seed
        if not self.features:
            raise UsageError("a study needs at least one feature")
        if not isinstance(label, Label):
            raise UsageError(f'label must be a function marked with @label(horizon="..."), not {label!r}')
        if not isinstance(split, WalkForward):
            raise UsageError(f"split must be a WalkForward, not {split!r}")
        if type(seed) is not int or not 0 <= seed < 2**31:
            raise UsageError(f"seed must be a whole number from 0 to 2**31 - 1, not {seed!r}")
        _check_methods(model, "model", ("predict", "predict_proba"))
        self.ranges = checked_ranges(model, ranges or {})

    def __repr__(self) -> str:
        return f"Study({self.name!r})"

    def covers(self, instrument: str) -> bool:
        return any(instrument == pattern or fnmatchcase(instrument, pattern) for pattern in self.instruments)

    @cached_property
    def estimator(self) -> UserEstimator:
        return UserEstimator.of(self.model, self.place)


class Extension:
    """Additions to a built-in study.

    Args:
        study: ``"spoofing"`` or ``"anomaly"``.
        features: For spoofing: functions marked with ``@feature``, which its models are offered.
        models: For spoofing: classifiers by name, which ``[spoofing] members`` may then list.
        detectors: For anomaly: outlier estimators by name, which ``[anomaly] detector`` may then name. Each has
            ``fit(X)``, and a ``score_samples(X)`` or ``decision_function(X)`` that is lower for what is unusual.
        ranges: What ``tickloom tune`` may try for each of ``models``, as in ``Study``.
    """

    def __init__(
        self,
        study: Literal["spoofing", "anomaly"],
        *,
        features: Sequence[Feature] = (),
        models: Mapping[str, Estimator] | None = None,
        detectors: Mapping[str, Estimator] | None = None,
        ranges: Mapping[str, Ranges] | None = None,
    ) -> None:
        self.place = Place.of_caller(1)
        self.study = study
        self.features = _checked_features(features)
        self.models = _checked_estimators(models or {}, _TAKEN_BY_SPOOFING, ("predict_proba", "decision_function"))
        self.detectors = _checked_estimators(detectors or {}, DETECTOR_NAMES, ("score_samples", "decision_function"))
        if study not in ("spoofing", "anomaly"):
            raise UsageError(f"nothing can be added to {study!r}; {suggest(str(study), ('spoofing', 'anomaly'))}")
        if study == "spoofing" and self.detectors:
            raise UsageError("the spoofing study takes features and models; detectors are for the anomaly study")
        if study == "anomaly" and (self.features or self.models):
            raise UsageError("the anomaly study takes detectors; features and models are for the spoofing study")
        if any(isinstance(feature, Reference) for feature in self.features):
            raise UsageError("an added feature must be a function marked with @feature")
        self.ranges = {}
        for name, spans in (ranges or {}).items():
            if name not in self.models:
                raise UsageError(f"ranges names {name!r}, which is not among the models")
            self.ranges[name] = checked_ranges(self.models[name], spans)

    def __repr__(self) -> str:
        return f"Extension({self.study!r})"

    @cached_property
    def estimators(self) -> dict[str, UserEstimator]:
        """Its models or detectors."""
        return {
            name: UserEstimator.of(estimator, self.place) for name, estimator in (self.models | self.detectors).items()
        }


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise UsageError(f"a name is a letter and then up to 59 letters, digits or _, unlike {name!r}")
    return name


def _checked_features(features: Sequence[Feature | str]) -> list[Feature | Reference]:
    checked: list[Feature | Reference] = []
    for feature in [features] if isinstance(features, str | Feature) else features:
        if not isinstance(feature, str | Feature):
            name = getattr(feature, "name", None) or getattr(feature, "__name__", feature)
            raise UsageError(f"{name} is among the features, and is not marked with @feature")
        checked.append(Reference.parse(feature) if isinstance(feature, str) else feature)
    return checked


def _checked_estimators(
    estimators: Mapping[str, Estimator], taken: Sequence[str], methods: Sequence[str]
) -> dict[str, Estimator]:
    if not isinstance(estimators, Mapping):
        raise UsageError('give estimators by name, as in {"lda": LinearDiscriminantAnalysis()}')
    for name, estimator in estimators.items():
        if _checked_name(name) in taken:
            raise UsageError(f"{name} is the name of a built-in model or column; choose another")
        _check_methods(estimator, name, methods)
    return dict(estimators)


def _check_methods(estimator: object, what: str, methods: Sequence[str]) -> None:
    if isinstance(estimator, type):
        raise UsageError(f"{what} is the class {estimator.__name__}; give an instance, as in {estimator.__name__}()")
    if not hasattr(estimator, "fit") or not any(hasattr(estimator, method) for method in methods):
        needed = f"fit and {' or '.join(methods)}"
        raise UsageError(f"{what} needs the methods {needed}, which {type(estimator).__name__} does not have")
