"""Readers of raw files. Each turns one format into the lake's event schema."""
