"""Rank alerts by how likely a reviewer is to confirm them, once verdicts show that this beats ranking by rarity."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.compiled import Bools, Floats
from tickloom.outcome import counted
from tickloom.venues import origin

LEAST_OF_EACH = 20  # confirmed and dismissed alerts
_LEAST_TESTED = 5  # of each
_LATEST = 3000  # judged alerts that are learned from
_RESAMPLES = 200
_LEVEL = 0.05
_LEAST_IN_A_GROUP = 3
_GROUPS = {
    "kind": pl.concat_str("detector", "kind", separator=" "),
    "instrument": pl.concat_str("venue", "symbol", separator=" "),
    "participant": pl.concat_str("venue", pl.col("participants").list.first(), separator=" "),
}
_RARITY = pl.col("rarity").clip(-3, 10).arcsinh()
_SECONDS = ((pl.col("end_ts") - pl.col("start_ts")) / 1e9).log1p()
_IS_FORECAST = pl.col("side").is_not_null()
_MEASURES = {
    "rarity": _RARITY,
    "seconds": _SECONDS,
    "orders": pl.col("orders").log1p(),
    "forecast_rarity": _RARITY * _IS_FORECAST,
    "forecast_seconds": _SECONDS * _IS_FORECAST,
}


@dataclass(frozen=True)
class Ranker:
    """A logistic regression on an alert's measures, with a weight for each kind, instrument and participant."""

    intercept: float
    slopes: dict[str, float]
    weights: dict[str, dict[str, float]]

    @classmethod
    def fit(cls, judged: pl.DataFrame) -> "Ranker":
        """Fit on alerts with ``is_confirmed``."""
        from scipy import sparse
        from sklearn.linear_model import LogisticRegression

        blocks = [sparse.csr_array(judged.select(**_MEASURES).to_numpy())]
        members = {}
        for name, group in _GROUPS.items():
            values = judged.select(pl.when(group.count().over(group) >= _LEAST_IN_A_GROUP).then(group)).to_series()
            members[name], columns = np.unique(values.drop_nulls().to_numpy(), return_inverse=True)
            places = values.is_not_null().arg_true().to_numpy(), columns
            blocks.append(sparse.csr_array((np.ones(len(columns)), places), (judged.height, len(members[name]))))
        design = sparse.hstack(blocks, format="csr")
        design.indices = design.indices.astype(np.int32)
        design.indptr = design.indptr.astype(np.int32)
        model = LogisticRegression(max_iter=500).fit(design, judged["is_confirmed"].to_numpy())
        fitted = iter(model.coef_[0].tolist())
        slopes = {name: next(fitted) for name in _MEASURES}
        weights = {name: {member: next(fitted) for member in members[name]} for name in _GROUPS}
        return cls(float(model.intercept_[0]), slopes, weights)

    @property
    def chance(self) -> pl.Expr:
        """The chance of being confirmed."""
        terms = [_MEASURES[name] * slope for name, slope in self.slopes.items()]
        for name, weights in self.weights.items():
            if weights:
                terms.append(_GROUPS[name].replace_strict(weights, default=0.0, return_dtype=pl.Float64))
        return 1 / (1 + (-pl.sum_horizontal(terms) - self.intercept).exp())


@dataclass(frozen=True)
class Ranking:
    """How the alerts of real, injected or simulated ``data`` are ranked. With no ``ranker``, that is by rarity."""

    data: str
    ranker: Ranker | None
    reason: str


def data_of(alerts: pl.DataFrame) -> pl.Expr:
    origins = {venue: origin(venue) for venue in alerts["venue"].unique()}
    return pl.col("venue").replace_strict(origins, default="real", return_dtype=pl.String)


def learn_ranking(data: str, judged: pl.DataFrame) -> Ranking:
    """Fit on the earlier two thirds of the judged alerts, and test on the rest. If that wins, fit on all."""
    judged = judged.sort("start_ts", "alert_id").tail(_LATEST)
    confirmed = int(judged["is_confirmed"].sum())
    dismissed = judged.height - confirmed
    if min(confirmed, dismissed) < LEAST_OF_EACH:
        have = f"there are {confirmed:,} and {dismissed:,}"
        return Ranking(data, None, f"learning needs {LEAST_OF_EACH} confirmed and as many dismissed alerts; {have}")
    earlier = judged.head(2 * judged.height // 3)
    later = judged.slice(earlier.height)
    if min(min(part["is_confirmed"].sum(), (~part["is_confirmed"]).sum()) for part in (earlier, later)) < _LEAST_TESTED:
        return Ranking(data, None, "the earlier or the later judged alerts are nearly all of one verdict")
    labels = later["is_confirmed"].to_numpy()
    rivals = later.select(Ranker.fit(earlier).chance.alias("learned"), "rarity").to_numpy().T
    learned, by_rarity = (float(_auc(labels, scores)) for scores in rivals)
    draws = np.random.default_rng(0).integers(len(labels), size=(_RESAMPLES, len(labels)))
    leads = _auc(labels[draws], rivals[0][draws]) - _auc(labels[draws], rivals[1][draws])
    scores = (
        f"on the latest {later.height:,} of {counted(judged.height, 'judged alert')}, a ranking learned from the "
        f"earlier ones has a ROC AUC of {learned:.2f}, and rarity {by_rarity:.2f}"
    )
    if learned <= 0.5 or np.mean(leads > 0) < 1 - _LEVEL:
        return Ranking(data, None, f"{scores}, which is no clear gain")
    return Ranking(data, Ranker.fit(judged), scores)


def _auc(labels: Bools, scores: Floats) -> Floats:
    """Compute the ROC AUC along the last axis, by the sum of the positives' ranks."""
    from scipy.stats import rankdata

    positives = labels.sum(axis=-1)
    pairs = positives * (labels.shape[-1] - positives)
    wins = (rankdata(scores, axis=-1) * labels).sum(axis=-1) - positives * (positives + 1) / 2
    areas: Floats = wins / np.maximum(pairs, 1)
    return areas
