"""Estimators, walk-forward splits and metrics, one folder a study."""
