"""LightGBM, trained to tell the patterns of injected frauds from those of the history. It needs no real labels.

Where more of a measure can only look worse, the trees are bound to say so, and cannot learn the injector's limits.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, Ints
from tickloom.features.anomaly.patterns.columns import (
    FLICKER,
    FLIP,
    JUMP,
    MARK,
    OF_THE_PRICE,
    PUSH,
    REVERSAL,
    STACK,
    WITHDRAWAL,
)
from tickloom.models.anomaly.scenarios.rules import SHAPE, SHAPES
from tickloom.models.classifiers.trees import Trees, from_lightgbm
from tickloom.venues import MINUTE, SECOND

LEAST_EXAMPLES = 100
# The learner's scores are rated apart for each family of patterns, which may have this share of its false alerts.
FAMILY_SHARES = {"lightgbm_groups": 0.5, "lightgbm_flickers": 0.2, "lightgbm_moves": 0.45}
FAMILY = (
    pl.when(pl.col("scenario").is_in(OF_THE_PRICE))
    .then(pl.lit("lightgbm_moves"))
    .when(pl.col("scenario") == FLICKER)
    .then(pl.lit("lightgbm_flickers"))
    .otherwise(pl.lit("lightgbm_groups"))
)
# The scenarios that each kind of fraud should show as.
SCENARIOS_OF = {
    "spoofing": (WITHDRAWAL,),
    "layering": (STACK,),
    "flipping": (FLIP,),
    "quote_stuffing": (FLICKER,),
    "momentum_ignition": (PUSH, REVERSAL),
    "pump_and_dump": (PUSH, JUMP),
    "marking_the_close": (MARK,),
}
_NEVER = 1e3  # seconds
# Each input, with 1 if more is more suspect, -1 if less is, and 0 if either can be.
_INPUTS: list[tuple[pl.Expr, int]] = [
    *((SHAPE.eq(shape), 0) for shape in SHAPES),
    (pl.col("span_ns"), 0),
    (pl.col("strength"), 1),
    (pl.col("relative_size"), 1),
    (pl.col("count"), 1),
    (pl.col("levels"), 1),
    (pl.when(~SHAPE.eq(WITHDRAWAL)).then("relative_move"), 1),
    (pl.when(SHAPE.eq(WITHDRAWAL)).then("relative_move"), -1),
    (pl.col("retraced"), 1),
    (pl.col("seconds").clip(upper_bound=0.3), 1),
    (pl.col("life_seconds").clip(1), -1),
    (pl.col("seconds") / pl.col("life_seconds"), 1),
    (pl.col("distance"), -1),
    (pl.col("hit_size"), -1),
    (pl.col("replaced"), -1),
    (pl.col("wait_seconds").fill_null(_NEVER).clip(upper_bound=0.003), 1),
    (pl.col("wait_seconds").fill_null(_NEVER), -1),
    (pl.col("order_gap_seconds").fill_null(_NEVER).clip(0.5), -1),
    (pl.col("opposite_size"), 0),
    (pl.col("levels") / pl.col("count"), 1),
    (pl.col("relative_size") / pl.col("count"), 1),
]
WIDTH = len(_INPUTS)
_FOLDS = 3
_FOLD_LENGTH = 5 * MINUTE
_PARAMETERS = {
    "objective": "binary",
    "num_leaves": 10,
    "learning_rate": 0.12,
    "min_data_in_leaf": 20,
    "lambda_l2": 3.0,
    "max_delta_step": 2.0,
    "max_bin": 63,
    "feature_fraction": 0.7,
    "monotone_constraints": [direction for _, direction in _INPUTS],
    "num_threads": 1,
    "force_col_wise": True,
    "verbose": -1,
}
_TREES = 100
_MOST_HONEST = 100_000


def examples_of(patterns: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """Pick the patterns that show each injected fraud best, in the scenarios of its kind."""
    frauds = truth.select("fraud", "kind", "start", "end").sort("start")
    rows = patterns.with_columns(at=pl.col("ts").cast(pl.Int64)).join_asof(frauds, left_on="at", right_on="start")
    is_expected = pl.any_horizontal(
        (pl.col("kind") == kind) & pl.col("scenario").is_in(scenarios) for kind, scenarios in SCENARIOS_OF.items()
    )
    rows = rows.filter(is_expected, pl.col("at") <= pl.col("end") + SECOND)
    strongest = rows.sort("strength", "seq").unique(["fraud", "scenario", "span_ns"], keep="last", maintain_order=True)
    is_near_best = pl.col("strength") >= pl.col("strength").max().over("fraud", "scenario") / 2
    return strongest.filter(is_near_best).select(patterns.columns)


def _inputs(rows: pl.DataFrame) -> Array:
    columns = (value.cast(pl.Float32).alias(str(at)) for at, (value, _) in enumerate(_INPUTS))
    return rows.select(columns).to_numpy(order="c")


def log_odds(trees: Trees, rows: pl.DataFrame) -> Floats:
    """Score patterns that have their ``rarity``."""
    chances = trees.predict(_inputs(rows)[:, None]).clip(1e-12, 1 - 1e-12)
    return np.asarray(np.log(chances / (1 - chances)))


def fit_learner(honest: pl.DataFrame, frauds: pl.DataFrame, seed: int) -> tuple[Trees, Floats]:
    """Return the mean of the folds' models, and each honest pattern's score by the one that saw nothing of its time."""
    import lightgbm

    trained = honest.gather_every(1 + honest.height // _MOST_HONEST)
    rows = pl.concat([trained, frauds], how="diagonal")
    inputs = _inputs(rows)
    labels = np.arange(rows.height) >= trained.height
    folds = _folds_of(rows)
    unseen = np.zeros(honest.height)
    models = []
    for fold in range(_FOLDS):
        data = lightgbm.Dataset(inputs[folds != fold], labels[folds != fold])
        models.append(from_lightgbm(lightgbm.train(_PARAMETERS | {"seed": seed}, data, _TREES)))
        is_left_out = _folds_of(honest) == fold
        unseen[is_left_out] = log_odds(models[-1], honest.filter(is_left_out))
    return _mean_of(models), unseen


def _folds_of(rows: pl.DataFrame) -> Ints:
    """Take blocks of time in turn."""
    return (rows["ts"].cast(pl.Int64) // _FOLD_LENGTH % _FOLDS).to_numpy()


def _mean_of(models: Sequence[Trees]) -> Trees:
    starts = np.cumsum([0, *(len(model.nodes) for model in models)])
    roots = np.concatenate([model.roots + start for model, start in zip(models, starts, strict=False)])
    nodes = Trees.join([model.nodes for model in models]).nodes
    nodes["threshold"][nodes["feature"] < 0] /= len(models)
    return Trees(roots, nodes, is_boosted=True, offset=0.0)
