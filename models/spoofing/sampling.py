"""Draw a training sample at a class ratio."""

import numpy as np
import polars as pl

from tickloom.compiled import Floats


def weights_of(rows: pl.DataFrame) -> Floats:
    """Say how many rows each stands for. Only samples of orders have a ``weight``."""
    return rows["weight"].cast(pl.Float64).to_numpy() if "weight" in rows else np.ones(rows.height)


def draw_sample(rows: pl.DataFrame, ratio: int | None, max_rows: int | None, seed: int) -> pl.DataFrame:
    """Draw ``ratio`` negatives for each positive within each hour of the day, so that the hour tells nothing.

    Positives are left out where negatives are too few. With no ``ratio``, an hour that has positives keeps all its
    negatives. The sample is in time order.
    """
    race = np.random.default_rng(seed).exponential(size=rows.height) / weights_of(rows)
    shuffled = rows.select("hour", "ts", pl.col("label").cast(pl.Int64)).with_row_index()[np.argsort(race)]
    label = pl.col("label")
    positives = label.sum().over("hour")
    negatives = (1 - label).sum().over("hour")
    groups = pl.min_horizontal(positives, negatives // (ratio or 1))
    wanted_negatives = groups * ratio if ratio else pl.when(groups > 0).then(negatives).otherwise(0)
    wanted = pl.when(label == 1).then(groups).otherwise(wanted_negatives)
    ranked = shuffled.with_columns(rank=pl.int_range(pl.len()).over("hour", "label"), wanted=wanted)
    sample = ranked.filter(pl.col("rank") < pl.col("wanted"))
    if max_rows is not None and sample.height > max_rows:
        sample = sample.filter(pl.col("rank") < pl.col("wanted") * max_rows // sample.height)
    return rows[sample.sort("ts", "index")["index"]]
