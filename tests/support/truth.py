"""The list of frauds that ``tickloom inject`` writes."""

import polars as pl


def read_truth(folder):
    return pl.read_csv(folder / "truth" / "*.csv", schema_overrides={"order_ids": pl.String}).with_columns(
        pl.col("time", "end").str.to_datetime("%Y-%m-%dT%H:%M:%S%.9fZ", time_unit="ns"),
        pl.col("order_ids").str.split(" ").list.filter(pl.element() != "").cast(pl.List(pl.UInt64)),
    )
