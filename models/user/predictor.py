"""A study's fitted estimator with its baselines. This is what is registered."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from tickloom.code import pickling
from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.lake.frames import NANOSECONDS
from tickloom.models import estimators
from tickloom.models.classifiers.base import sigmoid
from tickloom.models.estimators import Estimator, UserEstimator
from tickloom.models.search import Parameters
from tickloom.models.stored import read_model, write_model
from tickloom.models.user.baselines import Baselines

MODEL_FORMAT = 1
LEAST_ROWS = 10
MOST_CLASSES = 20


@dataclass(frozen=True)
class Task:
    """A ``binary`` label's forecast is the chance of its ``positive`` value. Any other's is its expected value."""

    kind: Literal["binary", "classes", "number"]
    positive: float = 1.0

    @classmethod
    def of(cls, estimator: Estimator, is_boolean: bool, values: Sequence[float]) -> "Task":
        """``values`` are the label's distinct ones, or more than MOST_CLASSES of them."""
        if is_boolean:
            return cls("binary")
        if not estimators.is_classifier(estimator):
            return cls("number")
        if len(values) > MOST_CLASSES:
            raise TickloomError(f"it is a classifier, and the label has over {MOST_CLASSES} values; use a regressor")
        return cls("binary", max(values)) if len(values) == 2 else cls("classes")

    @property
    def is_binary(self) -> bool:
        return self.kind == "binary"

    def targets(self, rows: pl.DataFrame) -> Floats:
        labels: Floats = rows["label"].to_numpy()
        return (labels == self.positive).astype(np.float64) if self.is_binary else labels


@dataclass(frozen=True)
class Recipe:
    """All that a fit needs besides rows. ``parameters`` are those that tuning found."""

    estimator: UserEstimator
    columns: tuple[str, ...]
    task: Task
    seed: int
    parameters: Parameters


@dataclass(frozen=True)
class Predictor:
    """``classes`` are a classifier's targets. ``platt`` turns the margins of one without probabilities into some."""

    estimator: Estimator
    columns: tuple[str, ...]
    task: Task
    takes_missing: bool
    takes_frames: bool
    classes: list[float] | None
    platt: list[float] | None
    baselines: Baselines
    rows: int
    trained_until: int

    @classmethod
    def fit(cls, rows: pl.DataFrame, recipe: Recipe) -> "Predictor":
        """Fit on rows with a ``label``, a ``known_ts``, the label's history and the recipe's columns."""
        estimator = recipe.estimator.copy(recipe.parameters, recipe.seed)
        takes_missing = estimators.takes_missing(estimator)
        usable = rows if takes_missing else rows.drop_nulls(recipe.columns)
        if usable.height < LEAST_ROWS:
            raise NotEnoughDataError(_too_few(rows, usable, recipe.columns))
        targets = recipe.task.targets(usable)
        classes, codes = np.unique(targets, return_inverse=True)
        if len(classes) < 2:
            raise NotEnoughDataError(f"all {usable.height:,} training rows have the same label")
        is_classifier = estimators.is_classifier(estimator)
        predictor = cls(
            estimator,
            recipe.columns,
            recipe.task,
            takes_missing,
            estimators.selects_by_name(estimator),
            classes.tolist() if is_classifier else None,
            None,
            Baselines.fit(usable, targets),
            usable.height,
            int(usable["known_ts"].cast(pl.Int64).to_numpy().max()),
        )
        with estimators.seeded(recipe.seed, recipe.estimator.libraries):
            estimator.fit(predictor._inputs(usable), codes if is_classifier else targets.copy())
        has_margins_only = hasattr(estimator, "decision_function") and not hasattr(estimator, "predict_proba")
        if recipe.task.is_binary and has_margins_only:
            margins = estimators.as_scores(estimator.decision_function(predictor._inputs(usable)), usable.height)
            return dataclasses.replace(predictor, platt=estimators.platt_line(margins, codes))
        return predictor

    def usable(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Leave out the rows that it cannot take."""
        return rows if self.takes_missing else rows.drop_nulls(self.columns)

    def predict(self, rows: pl.DataFrame) -> Floats:
        """Forecast rows that it can take."""
        if rows.is_empty():
            return np.empty(0)
        inputs = self._inputs(rows)
        if self.platt:
            margins = estimators.as_scores(self.estimator.decision_function(inputs), rows.height)
            return sigmoid(self.platt[0] * margins + self.platt[1])
        if self.classes is None:
            return self._bounded(estimators.as_scores(self.estimator.predict(inputs), rows.height))
        if not hasattr(self.estimator, "predict_proba"):
            codes = estimators.as_scores(self.estimator.predict(inputs), rows.height)
            return np.take(self.classes, codes.astype(int))
        if self.task.is_binary:
            return estimators.positive_chances(self.estimator, inputs, rows.height)
        return estimators.as_scores((np.asarray(self.estimator.predict_proba(inputs)) * self.classes).sum(1), len(rows))

    def predictions(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Forecast the rows that it can take, beside the baselines."""
        usable = self.usable(rows)
        return usable.select("symbol", "date", "ts", "label").with_columns(
            prediction=self.predict(usable),
            trained_until=pl.lit(self.trained_until).cast(NANOSECONDS),
            constant=self.baselines.constant,
            past_labels=self._bounded(self.baselines.from_past_labels(usable)),
        )

    def _bounded(self, forecasts: Floats) -> Floats:
        return np.clip(forecasts, 0, 1) if self.task.is_binary else forecasts

    def _inputs(self, rows: pl.DataFrame) -> object:
        features = rows[list(self.columns)]
        return features.to_pandas() if self.takes_frames else features.to_numpy(order="c", writable=True)

    def save(self, folder: Path) -> None:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del fields["estimator"]
        write_model(
            folder / "predictor.json",
            MODEL_FORMAT,
            fields | {"task": vars(self.task), "baselines": vars(self.baselines)},
        )
        (folder / "estimator.pkl").write_bytes(pickling.pickled(self.estimator))

    @classmethod
    def load(cls, folder: Path) -> "Predictor":
        stored = read_model(folder / "predictor.json", MODEL_FORMAT)
        del stored["format"]
        stored["estimator"] = estimators.unpickled((folder / "estimator.pkl").read_bytes())
        stored["columns"] = tuple(stored["columns"])
        stored["task"] = Task(**stored["task"])
        stored["baselines"] = Baselines(**stored["baselines"])
        return cls(**stored)


def _too_few(rows: pl.DataFrame, usable: pl.DataFrame, columns: Sequence[str]) -> str:
    reason = f"a fit needs {LEAST_ROWS} rows whose label is known, and has {usable.height}"
    if rows.height > usable.height:
        worst = max(columns, key=lambda name: rows[name].null_count())
        reason += f"; {worst} is missing in {rows[worst].null_count():,} of {rows.height:,}"
    return reason
