"""What is registered, and its files: one JSON description and an array file for each member."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickloom.models.calibration import Calibration
from tickloom.models.classifiers.base import load_fitted
from tickloom.models.classifiers.catalog import KINDS
from tickloom.models.spoofing.ensemble import Ensemble
from tickloom.models.spoofing.inputs import Inputs
from tickloom.models.spoofing.rtsp import Rtsp, Training
from tickloom.models.stored import read_model, write_model

MODEL_FORMAT = 1


@dataclass(frozen=True)
class SpoofingModel:
    """``market`` scores the market's state. ``orders`` scores single orders, if there were labels enough."""

    market: Rtsp
    orders: Rtsp | None
    band_ticks: int

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        description = {
            "band_ticks": self.band_ticks,
            "market": _save(self.market, folder, "market"),
            "orders": _save(self.orders, folder, "orders") if self.orders else None,
        }
        write_model(folder / "rtsp.json", MODEL_FORMAT, description)

    @classmethod
    def load(cls, folder: Path) -> "SpoofingModel":
        description = read_model(folder / "rtsp.json", MODEL_FORMAT)
        market = _load(description["market"], folder, "market")
        orders = _load(description["orders"], folder, "orders") if description["orders"] else None
        return cls(market, orders, description["band_ticks"])


def _save(model: Rtsp, folder: Path, part: str) -> dict[str, Any]:
    ensembles = {}
    for side, ensemble in model.ensembles.items():
        for name, member in ensemble.members.items():
            member.save(folder / f"{part}-{side}-{name}.npz")
        ensembles[side] = {
            "members": list(ensemble.members),
            "calibration": ensemble.calibration._asdict(),
            "sampled": ensemble.sampled,
            "inputs": dataclasses.asdict(ensemble.inputs),
        }
    return {"threshold": model.threshold, "training": dataclasses.asdict(model.training), "ensembles": ensembles}


def _load(description: dict[str, Any], folder: Path, part: str) -> Rtsp:
    ensembles = {}
    for side, stored in description["ensembles"].items():
        inputs = Inputs(**{key: tuple(values) for key, values in stored["inputs"].items()})
        width = len(inputs.features) + 1
        members = {name: load_fitted(folder / f"{part}-{side}-{name}.npz", KINDS, width) for name in stored["members"]}
        ensembles[side] = Ensemble(inputs, members, Calibration(**stored["calibration"]), stored["sampled"])
    return Rtsp(ensembles, description["threshold"], Training(**description["training"]))
