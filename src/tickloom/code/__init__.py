"""Digests of code, which say when a result is stale."""
