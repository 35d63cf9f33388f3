"""Classifiers that were fitted on one sample, and whose scores are averaged."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.errors import NotEnoughDataError, TickloomError, UsageError, suggest
from tickloom.models.calibration import Calibration
from tickloom.models.classifiers.base import Fitted, Sample
from tickloom.models.classifiers.catalog import CLASSIFIERS
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.models.search import Parameters
from tickloom.models.spoofing.additions import added_features_of, classifiers_of
from tickloom.models.spoofing.inputs import Inputs
from tickloom.models.spoofing.observed import Observed
from tickloom.models.spoofing.sampling import draw_sample, weights_of
from tickloom.settings import SpoofingSettings

MIN_POSITIVES = 25  # with fewer, the default trees cannot split and every score is the same
MAX_SAMPLE_ROWS = 20_000  # the paper's profile has no limit
_VALUES_AT_ONCE = 4_000_000


def steps_of(members: tuple[str, ...]) -> int:
    """Return the most ticks that any of the members looks at."""
    return max((CLASSIFIERS[name].steps for name in members if name in CLASSIFIERS), default=1)


def check_members(settings: SpoofingSettings) -> None:
    """Refuse parameters that a model does not have, and members that cannot run here."""
    for name, parameters in settings.parameters.items():
        defaults = classifiers_of(settings)[name].defaults
        if unknown := parameters.keys() - defaults.keys():
            key = min(unknown)
            raise UsageError(f"spoofing.parameters.{name}: unknown key {key!r}; {suggest(key, defaults)}")
    for name in settings.members:
        if classifiers_of(settings)[name].needs_torch and not has_torch():
            raise UsageError(f"the model {name} cannot be used: {NEEDS_TORCH}")


def parameters_of(name: str, settings: SpoofingSettings) -> Parameters:
    """Return a classifier's defaults, overridden by the profile's values and then by the user's."""
    spec = classifiers_of(settings)[name]
    of_profile = spec.paper if settings.profile == "paper" else {}
    return spec.defaults | of_profile | settings.parameters.get(name, {})


@dataclass(frozen=True)
class Ensemble:
    """``calibration`` moves the mean score to a probability at the real rate."""

    inputs: Inputs
    members: dict[str, Fitted]
    calibration: Calibration
    sampled: int

    @classmethod
    def fit(cls, rows: pl.DataFrame, settings: SpoofingSettings) -> "Ensemble":
        """Fit on labelled rows. The calibration corrects for the class ratio only."""
        ratio = settings.negatives_per_positive
        max_rows = None if settings.profile == "paper" else MAX_SAMPLE_ROWS
        drawn = draw_sample(rows, ratio, max_rows, settings.seed)
        steps = steps_of(settings.members)
        added = added_features_of(settings)
        if drawn["label"].sum() < MIN_POSITIVES:
            raise NotEnoughDataError(
                f"{int(rows['label'].sum()):,} of {rows.height:,} training rows are positive; {MIN_POSITIVES} "
                f"positives and {MIN_POSITIVES * ratio} negatives from the same hours are needed"
            )
        inputs = Inputs.fit(Observed.of(drawn, 1, added), drawn["label"].to_numpy(), settings.selection)

        def sample_of(sampled: pl.DataFrame) -> Sample:
            labels = sampled["label"].cast(pl.Int64).to_numpy()
            weights = np.where(labels == 1, settings.positive_weight, 1.0)
            return Sample(inputs.matrix(Observed.of(sampled, steps, added)), labels, weights)

        shared = sample_of(drawn)
        members = {}
        sample_odds = []
        for name in settings.members:
            balances = classifiers_of(settings)[name].balances_itself
            sample = shared
            if balances:
                limit = None if max_rows is None else 5 * max_rows
                sample = sample_of(draw_sample(rows, None, limit, settings.seed))
            parameters = parameters_of(name, settings)
            members[name] = _fit_member(name, sample, parameters, settings)
            odds = settings.positive_weight * (parameters.get("scale_pos_weight") or 1) / ratio
            sample_odds.append(1 if balances else odds)
        rate = np.average(rows["label"].to_numpy(), weights=weights_of(rows))
        shift = np.log(rate / (1 - rate)) - np.log(sample_odds).mean()
        return cls(inputs, members, Calibration(1.0, float(shift)), drawn.height)

    def member_scores(self, observed: Observed) -> Floats:
        """Score by row, then member."""
        return self._predict(self.inputs.matrix(observed))

    def effects(self, observed: Observed) -> Floats:
        """Say, by row and feature, how much the score falls when that feature alone is set to its training mean."""
        matrix = self.inputs.matrix(observed)
        count = len(self.inputs.features)
        step = max(1, _VALUES_AT_ONCE // ((count + 1) ** 2 * matrix.shape[1]))
        features = np.arange(count)
        effects = np.empty((len(matrix), count))
        for start in range(0, len(matrix), step):
            # One copy of each row for each feature, and a last one that stays as it is.
            copies = np.repeat(matrix[start : start + step, None], count + 1, axis=1)
            copies[:, features, :, features] = 0
            scores = self._predict(copies.reshape(-1, *matrix.shape[1:])).mean(axis=1).reshape(-1, count + 1)
            effects[start : start + step] = scores[:, -1:] - scores[:, :-1]
        return effects

    def _predict(self, matrix: Array) -> Floats:
        return np.stack([member.predict(matrix) for member in self.members.values()], axis=1)


def _fit_member(name: str, sample: Sample, parameters: Parameters, settings: SpoofingSettings) -> Fitted:
    spec = classifiers_of(settings)[name]
    try:
        return spec.fit(sample, parameters, settings.seed)
    except Exception as error:
        if isinstance(error, TickloomError) or parameters in (spec.defaults, spec.defaults | spec.paper):
            raise
        # Each library has its own exception for a parameter that it refuses.
        cause = str(error).strip().splitlines()[0]
        raise TickloomError(f"{name} cannot be fitted; check spoofing.parameters.{name}: {cause}") from None
