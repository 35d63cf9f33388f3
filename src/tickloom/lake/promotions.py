"""Every decision on which version of a model is its champion, and the evidence that the next one builds on."""

import dataclasses
import datetime
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tickloom.lake.columns import PROMOTIONS
from tickloom.lake.files import read_footer, read_frame, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import encode

PROMOTED = "promoted"
KEPT = "kept"
WAITING = "waiting"
ROLLED_BACK = "rolled back"


@dataclass(frozen=True)
class Decision:
    """A row of the ``promotions`` view. ``fingerprint`` digests the data that it was made on."""

    model_name: str
    decision: str
    challenger: int
    champion_before: int | None
    reason: str
    fingerprint: str | None = None
    basis: str | None = None
    metric: str | None = None
    data: str | None = None
    challenger_score: float | None = None
    champion_score: float | None = None
    baseline_score: float | None = None
    p: float | None = None
    start_ts: int | None = None
    end_ts: int | None = None

    @property
    def takes_over(self) -> bool:
        return self.decision in (PROMOTED, ROLLED_BACK)

    @property
    def champion(self) -> int | None:
        return self.challenger if self.takes_over else self.champion_before


def _path(lake: Lake, model_name: str) -> Path:
    return lake.promotions / f"{encode(model_name)}.parquet"


def _evidence_path(lake: Lake, model_name: str) -> Path:
    return lake.promotions / "evidence" / f"{encode(model_name)}.parquet"


def evidence_on(lake: Lake, model_name: str, rivalry: str) -> pl.DataFrame | None:
    """Return what earlier checks found, if they were about the same ``rivalry``: a recipe and a champion."""
    path = _evidence_path(lake, model_name)
    return read_frame(path) if (read_footer(path) or {}).get("rivalry") == rivalry else None


def keep_evidence(lake: Lake, model_name: str, rivalry: str, evidence: pl.DataFrame) -> None:
    write_frame(_evidence_path(lake, model_name), evidence, {"rivalry": rivalry})


def decisions_on(lake: Lake, model_name: str) -> list[Decision]:
    """List a model's decisions, oldest first."""
    path = _path(lake, model_name)
    if not path.exists():
        return []
    rows = read_frame(path, [field.name for field in dataclasses.fields(Decision)])
    return [Decision(**row) for row in rows.cast({"start_ts": pl.Int64, "end_ts": pl.Int64}).to_dicts()]


def add_decision(lake: Lake, decision: Decision) -> None:
    path = _path(lake, decision.model_name)
    now = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    values = dataclasses.asdict(decision) | {"champion": decision.champion, "decided_at": now}
    row = pl.DataFrame([values], schema_of(PROMOTIONS))
    write_frame(path, pl.concat([read_frame(path), row]) if path.exists() else row, {})
