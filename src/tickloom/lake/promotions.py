"""Every decision on which version of a model is its champion, oldest first."""

import datetime
from pathlib import Path
from typing import Any

import polars as pl

from tickloom.lake.columns import PROMOTIONS
from tickloom.lake.files import read_frame, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import encode


def _path(lake: Lake, model_name: str) -> Path:
    return lake.promotions / f"{encode(model_name)}.parquet"


def decisions_on(lake: Lake, model_name: str) -> list[dict[str, Any]]:
    path = _path(lake, model_name)
    return read_frame(path).to_dicts() if path.exists() else []


def add_decision(lake: Lake, decision: dict[str, Any]) -> None:
    path, now = _path(lake, decision["model_name"]), datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    row = pl.DataFrame([decision | {"decided_at": now}], schema_of(PROMOTIONS))
    write_frame(path, pl.concat([read_frame(path), row]) if path.exists() else row, {})
