"""The Parquet lake: the event schema, partitions, fingerprints and atomic writes."""
