"""Forecasts of a lagging price from a leading one."""
