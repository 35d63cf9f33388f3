"""What is registered, and its files: one JSON description and an array file for each member."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickloom.models.calibration import Calibration
from tickloom.models.classifiers.base import load_fitted
from tickloom.models.classifiers.catalog import KINDS
from tickloom.models.spoofing.ensemble import Ensemble
from tickloom.models.spoofing.forecaster import Forecaster, Training
from tickloom.models.spoofing.inputs import Inputs
from tickloom.models.spoofing.risk import Logit
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.stored import read_model, write_model
from tickloom.settings import FlagSettings, RuleSettings

MODEL_FORMAT = 1


@dataclass(frozen=True)
class SpoofingModel:
    """``market`` scores the market's state. ``orders`` scores single orders, if there were labels enough.

    The rest are the settings that its features were computed with.
    """

    market: Forecaster
    orders: Forecaster | None
    band_ticks: int
    rule: RuleSettings
    flags: FlagSettings

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        description = {
            "band_ticks": self.band_ticks,
            "rule": self.rule.model_dump(),
            "flags": self.flags.model_dump(),
            "market": _save(self.market, folder, "market"),
            "orders": _save(self.orders, folder, "orders") if self.orders else None,
        }
        write_model(folder / "rtsp.json", MODEL_FORMAT, description)

    @classmethod
    def load(cls, folder: Path) -> "SpoofingModel":
        description = read_model(folder / "rtsp.json", MODEL_FORMAT)
        market = _load(description["market"], folder, "market")
        orders = _load(description["orders"], folder, "orders") if description["orders"] else None
        rule = RuleSettings(**description.get("rule", {}))
        return cls(market, orders, description["band_ticks"], rule, FlagSettings(**description.get("flags", {})))


def _save(model: Forecaster, folder: Path, part: str) -> dict[str, Any]:
    ensembles = {}
    for side, ensemble in model.rtsp.ensembles.items() if model.rtsp else ():
        for name, member in ensemble.members.items():
            member.save(folder / f"{part}-{side}-{name}.npz")
        ensembles[side] = {
            "members": list(ensemble.members),
            "calibration": ensemble.calibration._asdict(),
            "sampled": ensemble.sampled,
            "inputs": dataclasses.asdict(ensemble.inputs),
        }
    return {
        "alert_on": model.alert_on,
        "threshold": model.threshold,
        "training": dataclasses.asdict(model.training),
        "logits": [dataclasses.asdict(logit) for logit in model.logits],
        "ensembles": ensembles,
    }


def _load(description: dict[str, Any], folder: Path, part: str) -> Forecaster:
    """A description with no logits is of RTSP alone."""
    ensembles = {}
    for side, stored in description["ensembles"].items():
        inputs = _inputs(stored["inputs"])
        width = len(inputs.features) + 1
        members = {name: load_fitted(folder / f"{part}-{side}-{name}.npz", KINDS, width) for name in stored["members"]}
        ensembles[side] = Ensemble(inputs, members, Calibration(**stored["calibration"]), stored["sampled"])
    logits = [
        Logit(**stored | {"inputs": _inputs(stored["inputs"]), "weights": tuple(stored["weights"])})
        for stored in description.get("logits", ())
    ]
    training = Training(*(description["training"][field.name] for field in dataclasses.fields(Training)))
    rtsp = Rtsp(ensembles) if ensembles else None
    return Forecaster(logits, rtsp, training, description.get("alert_on", "rtsp"), description["threshold"])


def _inputs(stored: dict[str, Any]) -> Inputs:
    return Inputs(**{key: tuple(values) for key, values in stored.items()})
