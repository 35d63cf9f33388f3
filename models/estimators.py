"""A user's scikit-learn-compatible estimator: asking what it can do, fitting a copy, and storing that."""

import pickle
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from tickloom.code.blame import Place
from tickloom.code.values import digest_of
from tickloom.compiled import Array, Floats
from tickloom.errors import TickloomError, UsageError, suggest
from tickloom.models.search import Parameters, Ranges

Estimator = Any  # scikit-learn's interface is a convention, and no type


@dataclass(frozen=True)
class UserEstimator:
    """An unfitted estimator. ``digest`` covers its code, its parameters and the versions of its ``libraries``."""

    template: Estimator
    digest: str
    libraries: tuple[str, ...]
    place: Place

    @classmethod
    def of(cls, template: Estimator, place: Place) -> "UserEstimator":
        digest = digest_of(template, place.package)
        # A pickle is not sure to outlive the library that wrote it.
        versions = [_version_of(library) for library in digest.libraries if library != "tickloom"]
        return cls(template, " ".join([digest.text, *versions]), digest.libraries, place)

    def copy(self, parameters: Parameters, seed: int) -> Estimator:
        from sklearn.base import clone

        estimator = clone(self.template, safe=False)
        known = parameters_of(estimator)
        unseeded = [key for key, value in known.items() if key.rpartition("__")[2] == "random_state" and value is None]
        if changes := dict.fromkeys(unseeded, seed) | parameters:
            estimator.set_params(**changes)
        return estimator


def _version_of(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return str(getattr(sys.modules.get(library), "__version__", ""))


def parameters_of(estimator: Estimator) -> Parameters:
    return dict(estimator.get_params()) if hasattr(estimator, "get_params") else {}


def checked_ranges(estimator: Estimator, ranges: Mapping[str, Any]) -> Ranges:
    known = parameters_of(estimator)
    # Boosting libraries take further parameters as keywords.
    takes_any = type(estimator).__module__.startswith(("lightgbm", "xgboost"))
    for key, span in ranges.items():
        if key not in known and not takes_any:
            nested = [name for name in known if name.endswith(f"__{key}")]
            hint = suggest(key, nested or known) if known else "it has no get_params"
            raise UsageError(f"ranges: the model has no parameter {key!r}; {hint}")
        is_choices = isinstance(span, list) and span and all(isinstance(one, int | float | str | None) for one in span)
        is_pair = isinstance(span, tuple) and len(span) == 2 and all(isinstance(end, int | float) for end in span)
        if not is_choices and not (is_pair and span[0] < span[1]):
            raise UsageError(f"ranges: {key} must be (low, high) or a list of numbers or words, not {span!r}")
    return dict(ranges)


def _tags(estimator: Estimator) -> Any:
    from sklearn.utils import get_tags

    try:
        return get_tags(estimator)
    except (AttributeError, TypeError):  # it does not derive from scikit-learn's base
        return None


def is_classifier(estimator: Estimator) -> bool:
    tags = _tags(estimator)
    return hasattr(estimator, "predict_proba") or (tags is not None and tags.estimator_type == "classifier")


def takes_missing(estimator: Estimator) -> bool:
    """Say whether it takes NaN, as boosted trees do and a pipeline with an imputer."""
    from sklearn.pipeline import Pipeline

    if not isinstance(estimator, Pipeline):
        tags = _tags(estimator)
        return tags is not None and bool(tags.input_tags.allow_nan)
    for _, step in estimator.steps:
        if type(step).__name__.endswith("Imputer"):
            return True
        if step not in (None, "passthrough") and not takes_missing(step):
            return False
    return True


def selects_by_name(estimator: Estimator) -> bool:
    """A ColumnTransformer needs a frame, and other estimators are surest to take an array."""
    from sklearn.compose import ColumnTransformer

    return any(isinstance(part, ColumnTransformer) for part in parameters_of(estimator).values())


@contextmanager
def seeded(seed: int, libraries: tuple[str, ...]) -> Iterator[None]:
    """Seed the global generators, leaving them as they were."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if "torch" in libraries:
            from tickloom.models.deep import repeatable

            stack.enter_context(repeatable(seed))
        yield


def as_scores(values: object, rows: int) -> Floats:
    """Check that an estimator gave one finite number a row."""
    scores = np.asarray(values, np.float64)
    if scores.size != rows:
        raise TickloomError(f"it gives an array of the shape {scores.shape} for {rows:,} rows")
    if not np.isfinite(scores).all():
        raise TickloomError("it gives values that are NaN or infinite")
    return scores.ravel()


def positive_chances(estimator: Estimator, inputs: object, rows: int) -> Floats:
    """Return a fitted binary classifier's probability of its second class."""
    chances = np.asarray(estimator.predict_proba(inputs), np.float64)
    return as_scores(chances[:, -1] if chances.ndim == 2 else chances, rows)


def platt_line(margins: Floats, labels: Array) -> list[float]:
    """Return the slope and the intercept that turn a classifier's margins into log-odds."""
    from sklearn.linear_model import LogisticRegression

    scale = margins.std() or 1.0
    line = LogisticRegression().fit(margins[:, None] / scale, labels)
    return [float(line.coef_[0, 0] / scale), float(line.intercept_[0])]


def unpickled(content: bytes) -> Estimator:
    try:
        return pickle.loads(content)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise TickloomError(f"its estimator needs the libraries that it was fitted with ({cause})") from None
