"""Named settings of the two ensemble members."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Profile:
    """``max_rows`` caps the balanced training sample."""

    forest: dict[str, Any]
    xgboost: dict[str, Any]
    max_rows: int | None


PROFILES = {
    "default": Profile(
        forest={"n_estimators": 150, "min_samples_leaf": 10, "max_features": "sqrt", "max_samples": 0.5},
        xgboost={
            "n_estimators": 120,
            "learning_rate": 0.04,
            "max_depth": 3,
            "min_child_weight": 5,
            "subsample": 0.8,
            "colsample_bytree": 0.5,
            "max_bin": 64,
        },
        max_rows=20_000,
    ),
    "paper": Profile(
        forest={
            "n_estimators": 600,
            "min_samples_split": 5,
            "max_features": "sqrt",
            "max_depth": 41,
            "bootstrap": False,
        },
        xgboost={
            "n_estimators": 500,
            "learning_rate": 0.01,
            "max_depth": 10,
            "min_child_weight": 1,
            "gamma": 0.1,
            "subsample": 0.8,
            "colsample_bytree": 0.8,
            "scale_pos_weight": 1.5,
        },
        max_rows=None,
    ),
}
