"""The model: the mean score of an ensemble, with its calibration and threshold."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Bools, Floats
from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.models.splits import hold_out
from tickloom.models.spoofing.dataset import SIDES
from tickloom.models.spoofing.ensemble import Ensemble, steps_of
from tickloom.models.spoofing.episodes import threshold_for
from tickloom.models.spoofing.inputs import column_behind
from tickloom.models.spoofing.observed import COLUMNS, EARLIER, Observed
from tickloom.models.spoofing.sampling import weights_of
from tickloom.settings import SpoofingSettings

DRIVERS = 3
_BOTH = "both"
_ROWS_FOR_IMPORTANCE = 400


@dataclass(frozen=True)
class Training:
    """What a model saw. ``until`` is when the last of its labels became known."""

    rows: int
    positives: int
    sampled: int
    until: int
    held_out: int = 0  # rows that set the calibration and the threshold of a budget

    @property
    def rate(self) -> float:
        return self.positives / self.rows


class Scores(NamedTuple):
    """Each row's mean score, its calibrated probability and the members' scores."""

    rtsp: Floats
    probability: Floats
    members: Floats  # by row, then member


class Driver(NamedTuple):
    """A feature that raises a score.

    Attributes:
        feature: The name of the feature's column.
        value: Its value, or None if it is missing.
        effect: How much lower the score would be with this feature at its training mean.
    """

    feature: str
    value: float | None
    effect: float


@dataclass(frozen=True)
class Rtsp:
    """Scores rows like those it was fitted on. ``ensembles`` has one for both sides, or one for each."""

    ensembles: dict[str, Ensemble]
    threshold: float
    training: Training

    @classmethod
    def fit(cls, rows: pl.DataFrame, settings: SpoofingSettings) -> "Rtsp":
        """Fit on labelled rows of ``dataset.tick_rows`` or ``orders.order_rows``.

        Calibration and an alert budget need scores of unseen rows, so a second fit leaves the last quarter out.
        """
        model = cls._fit_once(rows, settings)
        scored = None
        if settings.calibration == "rate" and settings.alerts_per_day is None:
            return model
        fold = hold_out(rows["ts"].cast(pl.Int64).to_numpy())
        late = fold.test(rows)
        with suppress(NotEnoughDataError):
            scored = late.hstack(cls._fit_once(fold.train(rows), settings).score(late))
            model = replace(model, training=replace(model.training, held_out=late.height))
        if scored is not None and settings.calibration == "platt":
            calibrated = {side: _calibrated(side, ensemble, scored) for side, ensemble in model.ensembles.items()}
            model = replace(model, ensembles=calibrated)
        if settings.alerts_per_day is not None:
            if scored is None:
                scored = late.hstack(model.score(late))
            days = float(scored.unique("ts")["share_of_day"].sum())
            model = replace(model, threshold=threshold_for(scored, settings.alerts_per_day * days))
        return model

    @classmethod
    def _fit_once(cls, rows: pl.DataFrame, settings: SpoofingSettings) -> "Rtsp":
        ensembles = {}
        sides = SIDES if settings.sides == "apart" else (_BOTH,)
        for side in sides:
            try:
                ensembles[side] = Ensemble.fit(_of_side(rows, side), settings)
            except NotEnoughDataError as error:
                where = "" if side == _BOTH else f"on the {side} side, "
                raise NotEnoughDataError(f"{where}{error}") from None
        weights = weights_of(rows)
        sampled = sum(ensemble.sampled for ensemble in ensembles.values())
        positives = weights @ rows["label"].to_numpy()
        until = rows["known_ts"].cast(pl.Int64).to_numpy().max()
        return cls(ensembles, settings.threshold, Training(int(weights.sum()), int(positives), sampled, int(until)))

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(next(iter(self.ensembles.values())).members)

    @property
    def steps(self) -> int:
        """How many ticks a score looks at, its own included."""
        return steps_of(self.members)

    @property
    def added(self) -> tuple[str, ...]:
        """The selected features that a user has added."""
        selected = (name for ensemble in self.ensembles.values() for name in ensemble.inputs.features)
        return tuple(dict.fromkeys(name for name in selected if name not in COLUMNS))

    @property
    def features(self) -> list[str]:
        """The features that were selected."""
        selected = {name for ensemble in self.ensembles.values() for name in ensemble.inputs.features}
        return [name for name in COLUMNS + self.added if name in selected]

    @property
    def columns(self) -> list[str]:
        """The feature columns that scoring reads."""
        needed = set().union(*(ensemble.inputs.columns for ensemble in self.ensembles.values()))
        return [name for name in COLUMNS + self.added if name in needed]

    def observe(self, rows: pl.DataFrame) -> Observed:
        """Convert rows to arrays, and refuse them if they lack a column that scoring reads."""
        needed = [*self.columns, "side"]
        if self.steps > 1:
            needed.append(EARLIER)
        if lacking := [name for name in needed if name not in rows]:
            raise TickloomError(f"the frame lacks features that the model needs: {', '.join(lacking)}")
        return Observed.of(rows, self.steps, self.added)

    def score(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Score rows that have the features and a ``side``. Outliers are clipped, never dropped."""
        scores = self.score_observed(self.observe(rows))
        shape = pl.Array(pl.Float64, len(self.members))
        by_member = pl.Series(scores.members, dtype=shape).arr.to_list()
        return pl.DataFrame({"rtsp": scores.rtsp, "probability": scores.probability, "member_scores": by_member})

    def score_observed(self, observed: Observed) -> Scores:
        """Score rows that are already arrays."""
        members = np.empty((len(observed.is_sell), len(self.members)))
        probability = np.empty(len(observed.is_sell))
        for ensemble, rows in self._rows_by_ensemble(observed):
            members[rows] = ensemble.member_scores(observed.take(rows))
            probability[rows] = ensemble.calibration(members[rows].mean(axis=1))
        return Scores(members.mean(axis=1), probability, members)

    def drivers(self, observed: Observed) -> list[list[Driver]]:
        """Name the few features that raise each row's score most."""
        found: list[list[Driver]] = [[] for _ in observed.is_sell]
        for ensemble, rows in self._rows_by_ensemble(observed):
            # The last bits depend on how many threads multiplied the matrices.
            rounded = ensemble.effects(observed.take(rows)).round(6)
            for row, effects in zip(np.flatnonzero(rows), rounded, strict=True):
                strongest = np.argsort(-effects, kind="stable")[:DRIVERS]
                for at in strongest[effects[strongest] > 0]:
                    name = column_behind(ensemble.inputs.features[at], observed.is_sell[row])
                    raw = observed.values[row, -1, observed.columns.index(name)]
                    value = None if np.isnan(raw) else float(str(raw))  # by text, so that a float32's 0.1 stays 0.1
                    found[row].append(Driver(name, value, float(effects[at])))
        return found

    def importances(self, rows: pl.DataFrame) -> dict[str, float]:
        """Average, over evenly spaced rows, how far each feature moves the score from where its mean would put it."""
        spaced = np.unique(np.linspace(0, rows.height - 1, _ROWS_FOR_IMPORTANCE).astype(int))
        observed = self.observe(rows[spaced])
        totals = dict.fromkeys(self.features, 0.0)
        for ensemble, is_scored in self._rows_by_ensemble(observed):
            moves = np.abs(ensemble.effects(observed.take(is_scored))).sum(axis=0) / len(spaced)
            for name, move in zip(ensemble.inputs.features, moves.tolist(), strict=True):
                totals[name] += move
        return totals

    def _rows_by_ensemble(self, observed: Observed) -> Iterator[tuple[Ensemble, Bools]]:
        for side, ensemble in self.ensembles.items():
            yield ensemble, (observed.is_sell == (side == "sell")) | (side == _BOTH)


def _of_side(rows: pl.DataFrame, side: str) -> pl.DataFrame:
    return rows if side == _BOTH else rows.filter(side=side)


def _calibrated(side: str, ensemble: Ensemble, held_out: pl.DataFrame) -> Ensemble:
    rows = _of_side(held_out, side)
    line = ensemble.calibration.refined(rows["rtsp"].to_numpy(), rows["label"].to_numpy(), weights_of(rows))
    return replace(ensemble, calibration=line)
