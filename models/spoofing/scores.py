"""What the live scorer returns. ``risk`` is an attribute beside each tuple's items, which programs may unpack."""

import math
from typing import Any, NamedTuple

from tickloom.models.spoofing.forecaster import Driver


class _ScoreItems(NamedTuple):
    symbol: str
    ts: int
    side: str
    rtsp: float
    probability: float
    alert: bool
    in_sample: bool
    drivers: list[Driver] | None


class _OrderScoreItems(NamedTuple):
    rtsp: float
    probability: float
    in_sample: bool
    drivers: list[Driver]


class Score(_ScoreItems):
    """The risk that a spoofing order arrives on one side of a symbol's book in the next ten seconds.

    Attributes:
        symbol: The symbol that was scored.
        ts: The time that was scored, in UTC nanoseconds. Only events strictly before it count.
        side: ``"buy"`` or ``"sell"``.
        risk: The forecast, a probability at the real rate.
        rtsp: The mean score of the paper's classifiers, from 0 to 1. It overstates the real rate, since they are
            trained on a sample rich in positives. It is NaN if training had too few labels for them.
        probability: ``rtsp`` calibrated to the real rate.
        alert: Whether ``risk`` is at or above the model's threshold, or ``rtsp`` if the settings give one.
        in_sample: Whether the model was trained on data from ``ts`` or later.
        drivers: The features that raise that score most, if this alert starts an episode; otherwise None.
    """

    risk = math.nan

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"risk": self.risk}


class OrderScore(_OrderScoreItems):
    """The risk that a single order is a spoofing order.

    Attributes:
        risk: The forecast, a probability at the real rate.
        rtsp: The mean score of the order model's classifiers, from 0 to 1.
        probability: ``rtsp`` calibrated to the real rate.
        in_sample: Whether the model was trained on data from the order's time or later.
        drivers: The features that raise ``rtsp`` most.
    """

    risk = math.nan

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"risk": self.risk}
