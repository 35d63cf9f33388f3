"""DuckDB views over the lake."""
