import numpy as np
import polars as pl
import pytest

from tickloom.lake.events import BATCH_ROWS, EVENT_SCHEMA, EventArrays, read_events, writing_events
from tickloom.lake.scaling import NO_VALUE

ROWS = BATCH_ROWS + 21


def events():
    """Return stored events with nulls here and there, and the arrays that they stand for."""
    rng = np.random.default_rng(0)
    expected = {name: rng.integers(1, 100, ROWS) for name in EventArrays._fields}
    columns = {name: pl.Series(values) for name, values in expected.items()}
    for name, blank in {"side": 0, "order_id": 0, "price": NO_VALUE, "size": NO_VALUE}.items():
        missing = np.flatnonzero(rng.random(ROWS) < 0.3)
        columns[name] = columns[name].clone().scatter(missing, None)
        expected[name] = np.where(columns[name].is_null(), blank, expected[name])
    frame = pl.DataFrame(columns).with_columns(price_decimals=0, size_decimals=0, participant=None, trade_id=None)
    return frame.cast(EVENT_SCHEMA), expected


@pytest.mark.parametrize("batch_rows", [BATCH_ROWS, 50_001])
def test_a_file_is_read_with_its_nulls_filled(tmp_path, batch_rows):
    frame, expected = events()
    with writing_events(tmp_path / "events.parquet") as writer:
        writer.write(frame)
    batches = list(read_events(tmp_path / "events.parquet", batch_rows))
    assert len(batches) > 1
    for name, parts in zip(EventArrays._fields, zip(*batches, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), expected[name])


@pytest.mark.parametrize("rows", [slice(3, 40), slice(0, 0)])
def test_a_part_of_a_frame_keeps_its_own_nulls(rows):
    frame, expected = events()
    for name, values in EventArrays.from_frame(frame[rows])._asdict().items():
        np.testing.assert_array_equal(values, expected[name][rows])
