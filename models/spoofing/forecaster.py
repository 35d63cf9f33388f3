"""The whole model: ``risk``, the paper's RTSP beside it, and the threshold of alerts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Bools, Floats
from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.features.spoofing.columns import FLAG_HISTORY, HISTORY
from tickloom.features.spoofing.labels import VERDICTS
from tickloom.models.spoofing.ensemble import Ensemble, steps_of
from tickloom.models.spoofing.episodes import threshold_for
from tickloom.models.spoofing.inputs import Inputs, column_behind
from tickloom.models.spoofing.observed import COLUMNS, EARLIER, Observed
from tickloom.models.spoofing.risk import COUNTS, Logit, fit_risk, has_flags
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.spoofing.sampling import weights_of
from tickloom.settings import SpoofingSettings

DRIVERS = 3
CUT = 0.5  # the paper's models say "positive" at or above this
EPISODES_A_SYMBOL_DAY = 20  # the default budget
_MOST_ALERTING = 0.05  # of the rows, under the default budget
_DAYS_FOR_THE_BUDGET = 2
_ROWS_FOR_IMPORTANCE = 400
ScoreName = Literal["risk", "rtsp"]


@dataclass(frozen=True)
class Training:
    """What a model saw. ``until`` is when the last of its labels became known, and ``sampled`` rows made RTSP."""

    rows: int
    positives: int
    sampled: int
    until: int

    @property
    def rate(self) -> float:
        return self.positives / self.rows


class Scores(NamedTuple):
    """Each row's scores. RTSP's are NaN if training had too few labels for it."""

    risk: Floats
    rtsp: Floats
    probability: Floats
    alert: Bools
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
class Forecaster:
    """Scores rows like those it was fitted on. With no ``logits``, its risk is RTSP's probability."""

    logits: list[Logit]
    rtsp: Rtsp | None
    training: Training
    alert_on: ScoreName
    threshold: float

    @classmethod
    def fit(cls, rows: pl.DataFrame, settings: SpoofingSettings, all_rows: pl.DataFrame | None = None) -> "Forecaster":
        """Fit on labelled rows of ``dataset.tick_rows``. RTSP needs more labels, and is left out until it has them.

        Verdicts label few rows, so with those the budget is spent on ``all_rows`` of the period.
        """
        logits = fit_risk(rows, settings)
        if settings.threshold is not None:
            return cls.of(rows, logits, Rtsp.fit(rows, settings), "rtsp", settings.threshold)
        watched = all_rows if all_rows is not None and settings.labels == VERDICTS else rows
        threshold = cls.of(rows, logits, None, "risk", 1)._threshold_of_budget(watched, settings.alerts_per_day)
        try:
            rtsp = Rtsp.fit(rows, settings) if settings.members else None
        except NotEnoughDataError:
            rtsp = None
        return cls.of(rows, logits, rtsp, "risk", threshold)

    @classmethod
    def fit_rtsp(cls, rows: pl.DataFrame, settings: SpoofingSettings) -> "Forecaster":
        """Fit the paper's model alone."""
        return cls.of(rows, [], Rtsp.fit(rows, settings), "rtsp", CUT)

    @classmethod
    def of(
        cls, rows: pl.DataFrame, logits: list[Logit], rtsp: Rtsp | None, alert_on: ScoreName, threshold: float
    ) -> "Forecaster":
        """Put together the parts that were fitted on some rows."""
        weights = weights_of(rows)
        positives = weights @ rows["label"].to_numpy()
        until = rows["known_ts"].cast(pl.Int64).to_numpy().max()
        training = Training(int(weights.sum()), int(positives), rtsp.sampled if rtsp else 0, int(until))
        return cls(logits, rtsp, training, alert_on, threshold)

    def _threshold_of_budget(self, rows: pl.DataFrame, episodes_a_day: float | None) -> float:
        """A penalised logit scores its own training rows much as it does new ones, so the latest of them serve."""
        ticks = rows.unique("ts").sort("ts", descending=True)
        latest = ticks.filter(pl.col("share_of_day").cum_sum() <= _DAYS_FOR_THE_BUDGET)
        rows = rows.filter(pl.col("ts") >= latest["ts"].min())
        scored = rows.select("symbol", "side", "ts", score=self.score(rows)["risk"])
        if episodes_a_day is not None:
            return threshold_for(scored, episodes_a_day * float(latest["share_of_day"].sum()))
        symbol_days = float(rows.unique(["symbol", "ts"])["share_of_day"].sum())
        # An episode may be of any length, so on a short day a few of them can cover many of the rows.
        least = np.nextafter(np.quantile(scored["score"].to_numpy(), 1 - _MOST_ALERTING), 2)
        return max(threshold_for(scored, EPISODES_A_SYMBOL_DAY * symbol_days), float(least))

    @property
    def members(self) -> tuple[str, ...]:
        return self.rtsp.members if self.rtsp else ()

    @property
    def steps(self) -> int:
        """How many ticks a score looks at, its own included."""
        return steps_of(self.members)

    @property
    def _ensembles(self) -> list[Ensemble]:
        return list(self.rtsp.ensembles.values()) if self.rtsp else []

    @property
    def _inputs(self) -> list[Inputs]:
        return [ensemble.inputs for ensemble in self._ensembles] + [logit.inputs for logit in self.logits]

    @cached_property
    def added(self) -> tuple[str, ...]:
        """The features in use that a user has added."""
        used = (name for inputs in self._inputs for name in inputs.features)
        return tuple(dict.fromkeys(name for name in used if name not in (*COLUMNS, *COUNTS)))

    @property
    def features(self) -> list[str]:
        """The features that RTSP selected, or without it those of risk."""
        used = {name for part in self._ensembles or self.logits for name in part.inputs.features}
        return [name for name in (*COLUMNS, *self.added, *COUNTS) if name in used]

    @cached_property
    def columns(self) -> list[str]:
        """The feature columns that scoring reads."""
        read = set().union(*(inputs.columns for inputs in self._inputs))
        return [name for name in (*COLUMNS, *self.added, *COUNTS) if name in read]

    @property
    def optional_columns(self) -> list[str]:
        """Without the history of flags, risk does with that of orders. Without the rest, it is RTSP's probability."""
        needed = set().union(*(part.inputs.columns for part in self._ensembles or self.logits[:1]))
        return [name for name in self.columns if name not in needed]

    def observe(self, rows: pl.DataFrame) -> Observed:
        """Convert rows to arrays, and refuse them if they lack a column that scoring needs."""
        optional = self.optional_columns
        needed = [*(name for name in self.columns if name not in optional), "side"]
        if self.steps > 1:
            needed.append(EARLIER)
        if lacking := [name for name in needed if name not in rows]:
            raise TickloomError(f"the frame lacks features that the model needs: {', '.join(lacking)}")
        return Observed.of(rows, self.steps, (*self.added, *HISTORY, *FLAG_HISTORY))

    def score(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Score rows that have the features and a ``side``. Outliers are clipped, never dropped."""
        observed = self.observe(rows)
        has_inputs = not self.logits or self.logits[0].inputs.columns <= set(rows.columns)
        scores = (self if has_inputs else replace(self, logits=[])).score_observed(observed)._asdict()
        members = scores.pop("members")
        by_member = (
            pl.Series(members, dtype=pl.Array(pl.Float64, len(self.members))).arr.to_list() if self.rtsp else None
        )
        return pl.DataFrame(scores, nan_to_null=True).with_columns(member_scores=pl.lit(by_member, pl.List(pl.Float64)))

    def score_observed(self, observed: Observed) -> Scores:
        """Score rows that are already arrays."""
        count = len(observed.is_sell)
        members = np.empty((count, len(self.members)))
        probability = np.full(count, np.nan)
        for ensemble, rows in self._rows_by_ensemble(observed):
            members[rows] = ensemble.member_scores(observed.take(rows))
            probability[rows] = ensemble.calibration(members[rows].mean(axis=1))
        rtsp = members.mean(axis=1) if self.rtsp else probability
        risk = probability.copy()
        for logit, rows in self._rows_by_logit(observed):
            risk[rows] = logit.predict(observed.take(rows))
        alert = (risk if self.alert_on == "risk" else rtsp) >= self.threshold
        return Scores(risk, rtsp, probability, alert, members)

    def drivers(self, observed: Observed) -> list[list[Driver]]:
        """Name the few features that most raise each row's score, the one that alerts are on."""
        found: list[list[Driver]] = [[] for _ in observed.is_sell]
        for part, rows in self._rows_by_alerting_part(observed):
            # The last bits depend on how many threads multiplied the matrices.
            rounded = part.effects(observed.take(rows)).round(6)
            for row, effects in zip(np.flatnonzero(rows), rounded, strict=True):
                strongest = np.argsort(-effects, kind="stable")[:DRIVERS]
                for at in strongest[effects[strongest] > 0]:
                    name = column_behind(part.inputs.features[at], observed.is_sell[row])
                    raw = observed.values[row, -1, observed.columns.index(name)]
                    value = None if np.isnan(raw) else float(str(raw))  # by text, so that a float32's 0.1 stays 0.1
                    found[row].append(Driver(name, value, float(effects[at])))
        return found

    def importances(self, rows: pl.DataFrame) -> dict[str, float]:
        """Average, over evenly spaced rows, how far each feature moves that score from where its mean would put it."""
        spaced = np.unique(np.linspace(0, rows.height - 1, _ROWS_FOR_IMPORTANCE).astype(int))
        observed = self.observe(rows[spaced])
        totals: dict[str, float] = {}
        for part, is_scored in self._rows_by_alerting_part(observed):
            moves = np.abs(part.effects(observed.take(is_scored))).sum(axis=0) / len(spaced)
            for name, move in zip(part.inputs.features, moves.tolist(), strict=True):
                totals[name] = totals.get(name, 0) + move
        return totals

    def _rows_by_alerting_part(self, observed: Observed) -> Iterator[tuple[Logit | Ensemble, Bools]]:
        return self._rows_by_logit(observed) if self.alert_on == "risk" else self._rows_by_ensemble(observed)

    def _rows_by_ensemble(self, observed: Observed) -> Iterator[tuple[Ensemble, Bools]]:
        return self.rtsp.rows_by_ensemble(observed) if self.rtsp else iter(())

    def _rows_by_logit(self, observed: Observed) -> Iterator[tuple[Logit, Bools]]:
        by_flags = has_flags(observed) & any(logit.by_flags for logit in self.logits)
        for logit in self.logits:
            if (rows := by_flags == logit.by_flags).any():
                yield logit, rows
