"""Forecasts of the fix, and trading against it."""
