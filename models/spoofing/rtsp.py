"""The paper's model: the mean score of an ensemble, with its calibration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from tickloom.compiled import Bools
from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import ORDER_FEATURES, SIDES
from tickloom.models.splits import hold_out
from tickloom.models.spoofing.additions import added_features_of
from tickloom.models.spoofing.ensemble import Ensemble, steps_of
from tickloom.models.spoofing.observed import Observed
from tickloom.models.spoofing.sampling import weights_of
from tickloom.settings import SpoofingSettings

_BOTH = "both"


@dataclass(frozen=True)
class Rtsp:
    """``ensembles`` has one for both sides, or one for each."""

    ensembles: dict[str, Ensemble]

    @classmethod
    def fit(cls, rows: pl.DataFrame, settings: SpoofingSettings) -> "Rtsp":
        """Fit on labelled rows of ``dataset.tick_rows`` or ``orders.order_rows``."""
        ensembles = {}
        for side in SIDES if settings.sides == "apart" else (_BOTH,):
            of_side = rows if side == _BOTH else rows.filter(side=side)
            try:
                ensemble = Ensemble.fit(of_side, settings)
            except NotEnoughDataError as error:
                where = "" if side == _BOTH else f"on the {side} side, "
                raise NotEnoughDataError(f"{where}{error}") from None
            ensembles[side] = _calibrated(ensemble, of_side, settings) if settings.calibration == "platt" else ensemble
        return cls(ensembles)

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(next(iter(self.ensembles.values())).members)

    @property
    def sampled(self) -> int:
        return sum(ensemble.sampled for ensemble in self.ensembles.values())

    def rows_by_ensemble(self, observed: Observed) -> Iterator[tuple[Ensemble, Bools]]:
        for side, ensemble in self.ensembles.items():
            yield ensemble, (observed.is_sell == (side == "sell")) | (side == _BOTH)


def _calibrated(ensemble: Ensemble, rows: pl.DataFrame, settings: SpoofingSettings) -> Ensemble:
    """Calibration needs scores of unseen rows, so a second fit leaves the last quarter out."""
    fold = hold_out(rows["ts"].cast(pl.Int64).to_numpy())
    late = fold.test(rows)
    try:
        earlier = Ensemble.fit(fold.train(rows), settings)
    except NotEnoughDataError:
        return ensemble
    observed = Observed.of(late, steps_of(settings.members), added_features_of(settings))
    scores = earlier.member_scores(observed).mean(axis=1)
    rate = weights_of(rows) @ rows["label"].to_numpy() / weights_of(rows).sum()
    is_of_orders = ORDER_FEATURES[0] in rows  # whose model is fitted once, and never ranked among other fits
    line = ensemble.calibration.refined(
        scores, late["label"].to_numpy(), weights_of(late), None if is_of_orders else rate
    )
    return replace(ensemble, calibration=line)
