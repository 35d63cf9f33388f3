"""Lagged correlations and clusters of two price series."""
