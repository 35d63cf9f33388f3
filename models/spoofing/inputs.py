"""From feature rows to a model's inputs: balancing, a view from the scored side, and outlier limits."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.errors import TickloomError
from tickloom.features.spoofing.columns import FEATURES

_CLIP_DEVIATIONS = 3
_OTHER_SIDE = {
    f"fr{own}{suffix}": f"fr{other}{suffix}" for own, other in ("ab", "ba") for suffix in ("", "_delta", "_delta_t2")
}


def balanced_sample(rows: pl.DataFrame, max_rows: int | None, seed: int) -> pl.DataFrame:
    """Draw as many negatives as positives within each hour of the day, so that the hour tells nothing."""
    shuffled = rows[np.random.default_rng(seed).permutation(rows.height)]
    label = pl.col("label").cast(pl.Int64)
    pairs = pl.min_horizontal(label.sum(), (1 - label).sum()).over("hour")
    rank = pl.int_range(pl.len()).over("hour", "label")
    sample = shuffled.filter(rank < pairs)
    if max_rows is not None and sample.height > max_rows:
        sample = sample.filter(rank < pairs * max_rows // sample.height)
    return sample


def _seen_from_side(rows: pl.DataFrame, features: tuple[str, ...]) -> Floats:
    """Mirror sell rows, so that a positive imbalance and ``frb`` always mean the scored side."""
    is_sell = pl.col("side") == "sell"

    def mirrored(name: str) -> pl.Expr:
        own = pl.col(name).cast(pl.Float64)
        other = -own if name.startswith("imb") or name == "es" else pl.col(_OTHER_SIDE.get(name, name)).cast(pl.Float64)
        return pl.when(is_sell).then(other).otherwise(own).alias(name)

    return rows.select(*map(mirrored, features), is_sell.cast(pl.Float64)).to_numpy()


@dataclass(frozen=True)
class Inputs:
    """The features that varied in training, and their limits there. Trees need no further scaling."""

    features: tuple[str, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @classmethod
    def fit(cls, rows: pl.DataFrame) -> "Inputs":
        varying = tuple(name for name in FEATURES if rows[name].drop_nulls().n_unique() > 1)
        values = _seen_from_side(rows, varying)[:, :-1]
        mean, spread = np.nanmean(values, axis=0), _CLIP_DEVIATIONS * np.nanstd(values, axis=0)
        return cls(varying, tuple((mean - spread).tolist()), tuple((mean + spread).tolist()))

    @property
    def columns(self) -> list[str]:
        """The feature columns that scoring reads."""
        needed = {*self.features, *(_OTHER_SIDE.get(name, name) for name in self.features)}
        return [name for name in FEATURES if name in needed]

    @property
    def names(self) -> list[str]:
        """The names of the matrix's columns."""
        return [*self.features, "side"]

    def matrix(self, rows: pl.DataFrame) -> Array:
        """Return the inputs with outliers clipped and nulls as NaN."""
        if lacking := [name for name in self.columns if name not in rows]:
            raise TickloomError(f"the frame lacks features that the model needs: {', '.join(lacking)}")
        if not rows["side"].is_in(["buy", "sell"]).fill_null(False).all():
            raise TickloomError("side must be 'buy' or 'sell'")
        values = _seen_from_side(rows, self.features)
        return np.clip(values, [*self.lower, 0], [*self.upper, 1]).astype(np.float32)
