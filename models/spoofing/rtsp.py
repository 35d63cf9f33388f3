"""The model: the mean of a random forest and XGBoost, with all that it needs to score."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import xgboost

from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.models.forest import Forest
from tickloom.models.spoofing.inputs import Inputs, balanced_sample
from tickloom.models.spoofing.profiles import PROFILES
from tickloom.settings import SpoofingSettings

MODEL_FORMAT = 1
MIN_PAIRS = 25  # with fewer, the default trees cannot split and every score is the same


@dataclass(frozen=True)
class Training:
    """What a model saw. ``until`` is when the last of its labels became known."""

    rows: int
    positives: int
    sampled: int
    until: int

    @property
    def rate(self) -> float:
        return self.positives / self.rows


@dataclass(frozen=True)
class Rtsp:
    """Scores the chance that a labelled order is placed on a side within the next ten seconds."""

    inputs: Inputs
    forest: Forest
    booster: xgboost.Booster
    threshold: float
    training: Training
    importances: dict[str, float]

    @classmethod
    def fit(cls, rows: pl.DataFrame, settings: SpoofingSettings) -> "Rtsp":
        """Fit on labelled rows of ``dataset.tick_rows``, on one thread so that results never vary."""
        from sklearn.ensemble import RandomForestClassifier  # scoring does without it

        profile, positives = PROFILES[settings.profile], int(rows["label"].sum())
        sample = balanced_sample(rows, profile.max_rows, settings.seed)
        if sample.height < 2 * MIN_PAIRS:
            raise NotEnoughDataError(
                f"{positives:,} of {rows.height:,} training rows are positive; "
                f"{MIN_PAIRS} of each class from the same hours are needed"
            )
        inputs = Inputs.fit(sample)
        matrix, labels = inputs.matrix(sample), sample["label"].to_numpy()
        forest = RandomForestClassifier(**profile.forest, random_state=settings.seed).fit(matrix, labels)
        boosted = xgboost.XGBClassifier(**profile.xgboost, random_state=settings.seed, n_jobs=1).fit(matrix, labels)
        importances = (forest.feature_importances_ + np.nan_to_num(boosted.feature_importances_)) / 2
        return cls(
            inputs,
            Forest.from_sklearn(forest),
            boosted.get_booster(),
            settings.threshold,
            Training(rows.height, positives, sample.height, int(rows["known_ts"].cast(pl.Int64).to_numpy().max())),
            dict(zip(inputs.names, importances.tolist(), strict=True)),
        )

    def score(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Score rows that have the features and a ``side``. Outliers are clipped, never dropped.

        ``probability`` is ``rtsp`` moved from the 1:1 training sample to the training window's real rate.
        """
        matrix = self.inputs.matrix(rows)
        forest = self.forest.predict(matrix)
        boosted = np.asarray(self.booster.inplace_predict(matrix), np.float64) if len(matrix) else forest
        rtsp, rate = (forest + boosted) / 2, self.training.rate
        probability = rtsp * rate / (rtsp * rate + (1 - rtsp) * (1 - rate))
        return pl.DataFrame({"rtsp": rtsp, "probability": probability, "forest": forest, "xgboost": boosted})

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.forest.save(folder / "forest.npz")
        (folder / "xgboost.ubj").write_bytes(self.booster.save_raw("ubj"))
        description = {
            "format": MODEL_FORMAT,
            "inputs": dataclasses.asdict(self.inputs),
            "threshold": self.threshold,
            "training": dataclasses.asdict(self.training),
            "importances": self.importances,
        }
        (folder / "rtsp.json").write_text(json.dumps(description, indent=1))

    @classmethod
    def load(cls, folder: Path) -> "Rtsp":
        description = json.loads((folder / "rtsp.json").read_text())
        if description["format"] > MODEL_FORMAT:
            raise TickloomError(f"{folder}: the model has format {description['format']}; upgrade Tickloom")
        inputs = Inputs(**{key: tuple(values) for key, values in description["inputs"].items()})
        return cls(
            inputs,
            Forest.load(folder / "forest.npz", len(inputs.names)),
            xgboost.Booster({"nthread": 1}, model_file=bytearray((folder / "xgboost.ubj").read_bytes())),
            description["threshold"],
            Training(**description["training"]),
            description["importances"],
        )
